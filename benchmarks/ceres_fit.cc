// Fits a problem written by large_fits.py with Ceres, and prints: the cost, the steps, the seconds
// outside the evaluation of residuals and Jacobians, and the megabytes that the solve added.
//
//     ceres_fit FILE TARGET_COST THREADS

#include <ceres/ceres.h>
#include <ceres/rotation.h>

#include <cstdio>
#include <fstream>
#include <string>
#include <vector>

struct Bundle {
  const double* d;
  template <class T> bool operator()(const T* camera, const T* point, T* r) const {
    T p[3];
    ceres::AngleAxisRotatePoint(camera, point, p);
    for (int k = 0; k < 3; ++k) p[k] += camera[3 + k];
    T u = -p[0] / p[2], v = -p[1] / p[2], s = u * u + v * v;
    T focal = camera[6] * (1.0 + s * (camera[7] + s * camera[8]));
    r[0] = focal * u - d[0], r[1] = focal * v - d[1];
    return true;
  }
};

template <int n, class T> void weigh(const double* W, const T* e, T* r) {
  for (int i = 0; i < n; ++i) {
    r[i] = T(0);
    for (int j = 0; j < n; ++j) r[i] += W[n * i + j] * e[j];
  }
}

struct Plane {
  const double* d;
  template <class T> bool operator()(const T* a, const T* b, T* r) const {
    T x = b[0] - a[0], y = b[1] - a[1], c = cos(a[2]), s = sin(a[2]), turn = b[2] - a[2] - d[2];
    turn -= 2 * M_PI * floor(turn / (2 * M_PI) + 0.5);
    T e[3] = {c * x + s * y - d[0], c * y - s * x - d[1], turn};
    weigh<3>(d + 3, e, r);
    return true;
  }
};

struct Space {
  const double* d;
  template <class T> static void attitude(const double* start, const T* p, T* q) {
    T s = p[0] * p[0] + p[1] * p[1] + p[2] * p[2], k = 2.0 / (1.0 + s);
    T first[4] = {T(start[0]), T(start[1]), T(start[2]), T(start[3])};
    T turn[4] = {k - 1.0, k * p[0], k * p[1], k * p[2]};
    ceres::QuaternionProduct(first, turn, q);
  }
  template <class T> bool operator()(const T* a, const T* b, T* r) const {
    T back[4], ahead[4], between[4], off[4], e[6], way[3] = {b[0] - a[0], b[1] - a[1], b[2] - a[2]};
    T unseen[4] = {T(d[11]), T(-d[12]), T(-d[13]), T(-d[14])};
    attitude(d, a + 3, back), attitude(d + 4, b + 3, ahead);
    for (int k = 1; k < 4; ++k) back[k] = -back[k];
    ceres::UnitQuaternionRotatePoint(back, way, e);
    ceres::QuaternionProduct(back, ahead, between);
    ceres::QuaternionProduct(unseen, between, off);
    for (int k = 0; k < 3; ++k) e[k] -= d[8 + k], e[3 + k] = 2.0 * off[1 + k];
    weigh<6>(d + 15, e, r);
    return true;
  }
};

struct Until : ceres::IterationCallback {
  double target;
  ceres::CallbackReturnType operator()(const ceres::IterationSummary& s) override {
    return s.step_is_successful && s.cost <= target ? ceres::SOLVER_TERMINATE_SUCCESSFULLY
                                                    : ceres::SOLVER_CONTINUE;
  }
};

// The peak of the resident memory, where Linux tells it.
double peak_megabytes() {
  std::ifstream status("/proc/self/status");
  std::string word;
  double kilobytes = 0;
  while (status >> word)
    if (word == "VmHWM:") status >> kilobytes;
  return kilobytes / 1e3;
}

int main(int, char** arguments) {
  std::ifstream file(arguments[1], std::ios::binary | std::ios::ate);
  std::vector<double> all(file.tellg() / sizeof(double));
  file.seekg(0).read(reinterpret_cast<char*>(all.data()), all.size() * sizeof(double));
  const int kind = all[0], n = all[1], edges = all[2], width = all[3];
  double* x = &all[4];

  ceres::Problem problem;
  for (int k = 0; k < edges; ++k) {
    const double* row = x + n + size_t(k) * width;
    ceres::CostFunction* term;
    if (kind == 0) term = new ceres::AutoDiffCostFunction<Bundle, 2, 9, 3>(new Bundle{row + 2});
    else if (kind == 1) term = new ceres::AutoDiffCostFunction<Plane, 3, 3, 3>(new Plane{row + 2});
    else term = new ceres::AutoDiffCostFunction<Space, 6, 6, 6>(new Space{row + 2});
    problem.AddResidualBlock(term, nullptr, x + int(row[0]), x + int(row[1]));
  }

  Until until;
  until.target = atof(arguments[2]);
  ceres::Solver::Options options;
  options.linear_solver_type = kind == 0 ? ceres::DENSE_SCHUR : ceres::SPARSE_NORMAL_CHOLESKY;
  options.num_threads = atoi(arguments[3]);
  options.max_num_iterations = 1000, options.max_solver_time_in_seconds = 30;
  options.logging_type = ceres::SILENT, options.callbacks = {&until};
  ceres::Solver::Summary s;
  const double before = peak_megabytes();
  ceres::Solve(options, &problem, &s);
  const double evaluating = s.residual_evaluation_time_in_seconds + s.jacobian_evaluation_time_in_seconds;
  printf("%.12g %d %g %g\n", s.final_cost, int(s.iterations.size()) - 1,
         s.total_time_in_seconds - evaluating, peak_megabytes() - before);
}
