# Members whose model is a C function of one point. They need no GIL.
#
# Uses: base/arrays, fit/state, curves/member

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

cdef extern from *:
    """
    #include <time.h>
    static double rqs_wall_time(void) {
        struct timespec now;
        timespec_get(&now, TIME_UTC);
        return now.tv_sec + 1e-9 * now.tv_nsec;
    }
    """
    double wall_time "rqs_wall_time"() nogil

ctypedef double (*PointModel)(double x, double* params, void* user_data) noexcept nogil

cdef struct CompiledModel:
    PointModel function
    void* user_data
    const double* x


cdef CompiledModel compiled_model(capsule, x) except *:
    return CompiledModel(
        <PointModel>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)),
        PyCapsule_GetContext(capsule), data_of(x),
    )


cdef inline void evaluate_compiled(
    const CompiledModel* model, double* params, double* out, Py_ssize_t m
) noexcept nogil:
    cdef Py_ssize_t i
    cdef PointModel function = model.function
    cdef void* user_data = model.user_data
    cdef const double* x = model.x
    for i in range(m):
        out[i] = function(x[i], params, user_data)


cdef void fit_compiled(Member* b, const CompiledModel* model, Py_ssize_t index) noexcept nogil:
    start_member(b, index, row_of(b.curves.p0, index))
    while b.fit.request != FINISHED:
        # A copy, since the signature lets the model write to its parameters.
        memcpy(b.spare, b.fit.point, b.curves.options.n * sizeof(double))
        evaluate_compiled(model, b.spare, b.fit.answer, b.curves.options.m)
        tell_member(b, b.fit.answer)


def compiled_curve(capsule, x, *params):
    """A compiled model as a Python function of all points."""
    x, point = np.ascontiguousarray(x, float), np.array([float(value) for value in params])
    values = empty(len(x))
    cdef CompiledModel model = compiled_model(capsule, x)
    evaluate_compiled(&model, data_of(point), data_of(values), len(x))
    return values
