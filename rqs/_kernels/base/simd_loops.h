/* The loops of simd.h, which defines KERNEL and NAME and includes this once for each version. */

KERNEL double NAME(rqs_dot)(const double* x, const double* y, ptrdiff_t n) {
    vec a = {0}, b = {0};
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        a += AT(x + i) * AT(y + i);
        b += AT(x + i + LANES) * AT(y + i + LANES);
    }
    for (; i + LANES <= n; i += LANES) a += AT(x + i) * AT(y + i);
    for (; i < n; i++) rest += x[i] * y[i];
    a += b;
    return SUM(a) + rest;
}

/* x'y, and |x|'|y| in size. */
KERNEL double NAME(rqs_dot_and_abs)(const double* x, const double* y, ptrdiff_t n, double* size) {
    vec a = {0}, b = {0};
    double rest = 0, rest_size = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec term = AT(x + i) * AT(y + i);
        a += term;
        b += ABS(term);
    }
    for (; i < n; i++) rest += x[i] * y[i], rest_size += fabs(x[i] * y[i]);
    *size = SUM(b) + rest_size;
    return SUM(a) + rest;
}

/* out = a (x - y), which may be x. Returns out'out. */
KERNEL double NAME(rqs_difference)(
    double* out, double a, const double* x, const double* y, ptrdiff_t n) {
    vec squares = {0};
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec term = a * (AT(x + i) - AT(y + i));
        AT(out + i) = term;
        squares += term * term;
    }
    for (; i < n; i++) out[i] = a * (x[i] - y[i]), rest += out[i] * out[i];
    return SUM(squares) + rest;
}

/* For A with n columns of length m: A'A above its diagonal, by rows of length n; A'y; and |A|'|y|.
 * Each pass over a column gives five sums, which do not wait for each other. */
KERNEL void NAME(rqs_normal_equations)(
    const double* A, const double* y, ptrdiff_t m, ptrdiff_t n, double* gram, double* products,
    double* sizes) {
    for (ptrdiff_t j = 0; j < n; j++) {
        for (ptrdiff_t k = j + 1; k == j + 1 || k < n; k += 3) {
            const double *x = A + j * m, *other[3];
            vec zero = {0}, sum[5] = {zero, zero, zero, zero, zero};
            double total[5];
            ptrdiff_t i = 0;
            for (int c = 0; c < 3; c++) other[c] = k + c < n ? A + (k + c) * m : x;
            for (; i + LANES <= m; i += LANES) {
                vec entry = AT(x + i), term = entry * AT(y + i);
                for (int c = 0; c < 3; c++) sum[c] += entry * AT(other[c] + i);
                sum[3] += term, sum[4] += ABS(term);
            }
            for (int c = 0; c < 5; c++) total[c] = SUM(sum[c]);
            for (; i < m; i++) {
                for (int c = 0; c < 3; c++) total[c] += x[i] * other[c][i];
                total[3] += x[i] * y[i], total[4] += fabs(x[i] * y[i]);
            }
            for (int c = 0; c < 3 && k + c < n; c++) gram[j * n + k + c] = total[c];
            products[j] = total[3], sizes[j] = total[4];
        }
    }
}

/* y += a x */
KERNEL void NAME(rqs_axpy)(double* y, double a, const double* x, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(y + i) += a * AT(x + i);
    for (; i < n; i++) y[i] += a * x[i];
}

/* y += a x, and size += b |x| */
KERNEL void NAME(rqs_axpy_and_abs)(
    double* y, double a, double* size, double b, const double* x, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        AT(y + i) += a * AT(x + i);
        AT(size + i) += b * ABS(AT(x + i));
    }
    for (; i < n; i++) y[i] += a * x[i], size[i] += b * fabs(x[i]);
}

/* The sum of |x_i| min(a w_i, 1), and that of |x_i| in size. */
KERNEL double NAME(rqs_capped_sum)(
    const double* x, double a, const double* w, ptrdiff_t n, double* size) {
    vec capped = {0}, whole = {0}, one = capped + 1;
    double rest = 0, rest_size = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec term = ABS(AT(x + i)), weight = a * AT(w + i);
        capped += term * MIN(weight, one);
        whole += term;
    }
    for (; i < n; i++) rest += fabs(x[i]) * (a * w[i] < 1 ? a * w[i] : 1), rest_size += fabs(x[i]);
    *size = SUM(whole) + rest_size;
    return SUM(capped) + rest;
}

/* The upper triangle becomes R with a = R'R. Returns 0 if a is not positive definite. */
KERNEL int NAME(rqs_cholesky)(double* a, ptrdiff_t n, ptrdiff_t ld) {
    ptrdiff_t end = PADDED(n);
    for (ptrdiff_t i = 0; i < n; i += 4) {
        double* block = a + i * ld;
        for (ptrdiff_t j = i; j < end && i; j += 2 * LANES) {
            /* If one column of blocks is left, both halves compute it. */
            ptrdiff_t next = j + LANES < end ? j + LANES : j;
            vec left[4], right[4];
            for (int r = 0; r < 4; r++) {
                left[r] = AT(block + r * ld + j);
                right[r] = AT(block + r * ld + next);
            }
            for (const double* above = a; above < block; above += ld) {
                vec u = AT(above + j), v = AT(above + next);
                for (int r = 0; r < 4; r++)
                    left[r] -= above[i + r] * u, right[r] -= above[i + r] * v;
            }
            for (int r = 0; r < 4; r++) {
                AT(block + r * ld + j) = left[r];
                AT(block + r * ld + next) = right[r];
            }
        }
        for (int r = 0; r < 4 && i + r < n; r++) {
            double *row = block + r * ld, pivot = row[i + r];
            if (!(pivot > 0)) return 0;
            double inverse = 1 / sqrt(pivot);
            for (ptrdiff_t j = i; j < end; j += LANES) AT(row + j) *= inverse;
            for (int q = r + 1; q < 4; q++) {
                double factor = row[i + q];
                for (ptrdiff_t j = i; j < end; j += LANES)
                    AT(block + q * ld + j) -= factor * AT(row + j);
            }
        }
    }
    return 1;
}

/* a -= v w' + w v' on the leading blocks of the lower triangle, and p = a u in the same pass. */
KERNEL void NAME(rqs_update_and_multiply)(
    double* a, ptrdiff_t n, ptrdiff_t ld, const double* v, const double* w, const double* u,
    double* p) {
    for (ptrdiff_t i = 0; i < n; i += 4) {
        vec sum[4] = {0};
        double vi[4], wi[4], ui[4];
        for (int r = 0; r < 4; r++) vi[r] = v[i + r], wi[r] = w[i + r], ui[r] = u[i + r];
        for (ptrdiff_t j = 0; j < i + 4; j += LANES) {
            vec vj = AT(v + j), wj = AT(w + j), uj = AT(u + j), pj = AT(p + j);
            for (int r = 0; r < 4; r++) {
                vec entry = AT(a + (i + r) * ld + j) - vi[r] * wj - wi[r] * vj;
                AT(a + (i + r) * ld + j) = entry;
                sum[r] += entry * uj;
                pj += ui[r] * entry;
            }
            AT(p + j) = pj;
        }
        /* The diagonal block is stored whole, so its columns must not count a second time. */
        for (int r = 0; r < 4; r++) p[i + r] = SUM(sum[r]);
    }
}

/* Householder's reduction of the lower triangle, from the last row up, for entries of at most
 * about 1. Row i keeps its reflector I - tau[i] u u'; off[i] joins i and i + 1. work holds 4 ld.
 */
KERNEL void NAME(rqs_tridiagonalize)(
    double* a, ptrdiff_t n, ptrdiff_t ld, double* diagonal, double* off, double* tau,
    double* work) {
    double *v = work, *w = v + ld, *u = w + ld, *p = u + ld;
    memset(work, 0, 4 * ld * sizeof(double));
    for (ptrdiff_t i = n - 1; i >= 0; i--) {
        double *row = a + i * ld, vi = v[i], wi = w[i];
        ptrdiff_t end = PADDED(i + 1);
        for (ptrdiff_t j = 0; j < end; j += LANES) AT(row + j) -= vi * AT(w + j) + wi * AT(v + j);
        diagonal[i] = row[i];
        if (!i) break;
        double alpha = row[i - 1], square = NAME(rqs_dot)(row, row, i - 1);
        double beta = square > 1e-300 ? -copysign(sqrt(alpha * alpha + square), alpha) : alpha;
        double scale = beta == alpha ? 0 : 1 / (alpha - beta);
        double t = tau[i] = beta == alpha ? 0 : (beta - alpha) / beta;
        off[i - 1] = beta;
        for (ptrdiff_t j = 0; j < end; j += LANES) AT(u + j) = AT(row + j) *= scale;
        for (ptrdiff_t j = i; j < end; j++) row[j] = u[j] = v[j] = w[j] = 0;
        row[i - 1] = u[i - 1] = 1;
        NAME(rqs_update_and_multiply)(a, i, ld, v, w, u, p);
        double along = t / 2 * NAME(rqs_dot)(p, u, i);
        for (ptrdiff_t j = 0; j < i; j++) w[j] = t * (p[j] - along * u[j]), v[j] = u[j];
    }
}

/* For how many of the ascending shifts the tridiagonal matrix is not positive definite. One such
 * test waits on its chain of divisions, so sixteen at once take little longer.
 */
KERNEL int NAME(rqs_count_indefinite)(
    const double* diagonal, const double* off, ptrdiff_t n, const double* shifts) {
    double pivot[RQS_SECTIONS], least[RQS_SECTIONS];
    for (int s = 0; s < RQS_SECTIONS; s++) least[s] = pivot[s] = diagonal[0] + shifts[s];
    for (ptrdiff_t i = 1; i < n; i++) {
        double square = off[i - 1] * off[i - 1];
        for (int s = 0; s < RQS_SECTIONS; s += LANES) {
            vec next = (diagonal[i] + AT(shifts + s)) - square / AT(pivot + s);
            AT(least + s) = MIN(next, AT(least + s));
            AT(pivot + s) = next;
        }
    }
    int count = RQS_SECTIONS;
    while (count && least[count - 1] > 0) count--;
    return count;
}

#undef KERNEL
#undef NAME
