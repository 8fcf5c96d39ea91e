# Dense and banded factorizations by SciPy's LAPACK. Matrices are flat Fortran arrays, of which
# the lower triangle is used.
#
# Uses: base/vectors, sparse/tuning, sparse/assemble

def cholesky(blas_int n, double[::1] a):
    """Factorize in place; False if the matrix is not positive definite."""
    cdef blas_int info
    with nogil:
        lapack.dpotrf(b"L", &n, &a[0], &n, &info)
    # OpenBLAS lets a NaN through, and it reaches the last pivot.
    return info == 0 and a[a.shape[0] - 1] > 0


def cholesky_solve(blas_int n, double[::1] a, double[::1] b):
    cdef blas_int one = 1
    with nogil:
        # dpotrs goes through the matrix-matrix routine, which is slower for one column.
        blas.dtrsv(b"L", b"N", b"N", &n, &a[0], &n, &b[0], &one)
        blas.dtrsv(b"L", b"T", b"N", &n, &a[0], &n, &b[0], &one)


def bunch_kaufman(blas_int n, double[::1] a, int64_t[::1] interchanges):
    """LDL' in place. Returns the number of negative eigenvalues, or -1 if one is zero.

    `interchanges` is room for n of LAPACK's integers, which have 32 or 64 bits.
    """
    cdef blas_int* pivots = <blas_int*>&interchanges[0]
    cdef blas_int info, size = LAPACK_BLOCK * n, negative = 0
    cdef double[::1] work = empty(size)
    cdef Py_ssize_t i = 0
    with nogil:
        lapack.dsytrf(b"L", &n, &a[0], &n, pivots, &work[0], &size, &info)
        while i < n:
            if not isfinite(a[i * n + i]):
                info = 1
            # The pivoting rule takes a 2 x 2 block only if its eigenvalues differ in sign.
            negative += pivots[i] < 0 or a[i * n + i] < 0
            i += 2 if pivots[i] < 0 else 1
    return -1 if info else negative


def bunch_kaufman_solve(blas_int n, double[::1] a, int64_t[::1] interchanges, double[::1] b):
    cdef blas_int info, one = 1
    with nogil:
        lapack.dsytrs(b"L", &n, &one, &a[0], &n, <blas_int*>&interchanges[0], &b[0], &n, &info)


def band_cholesky(Layout layout, const double[::1] values, blas_int width, double[::1] band):
    """Factorize a sparse matrix of the given bandwidth into `band`, if it is definite."""
    cdef const int[::1] row = layout.indices
    cdef blas_int info, n = layout.ptr.shape[0] - 1, height = width + 1
    cdef Py_ssize_t j, k
    # A tridiagonal matrix is held as its two diagonals, for LAPACK's faster routine.
    cdef Py_ssize_t down = n if width <= 1 else 1, across = 1 if width <= 1 else height
    with nogil:
        memset(&band[0], 0, band.shape[0] * sizeof(double))
        for j in range(n):
            for k in range(layout.ptr[j], layout.ptr[j + 1]):
                band[j * across + (row[k] - j) * down] = values[k]
        if width <= 1:
            lapack.dpttrf(&n, &band[0], &band[n], &info)
        else:
            lapack.dpbtrf(b"L", &n, &width, &band[0], &height, &info)
        if info == 0 and max_abs(&band[0], band.shape[0]) == INFINITY:
            info = 1
        if info == 0 and width > 1:
            # Each row of a solve waits for the last, so it should multiply and not divide.
            for j in range(n):
                band[j * height] = 1 / band[j * height]
    return info == 0


def band_solve(int width, double[::1] band, double[::1] b):
    """Solve in place with the factors of `band_cholesky`."""
    cdef blas_int info, n = b.shape[0], one = 1
    cdef Py_ssize_t j
    cdef double* x = &b[0]
    cdef double* column
    with nogil:
        if width == 0:
            for j in range(n):
                x[j] /= band[j]
        elif width == 1:
            lapack.dpttrs(&n, &one, &band[0], &band[n], x, &n, &info)
        else:
            # dpbtrs spends most of its time on one call of the BLAS for each column.
            for j in range(n):
                column = &band[j * (width + 1)]
                x[j] *= column[0]
                serial_axpy(x + j + 1, -x[j], column + 1, min(width, n - 1 - j))
            for j in range(n - 1, -1, -1):
                column = &band[j * (width + 1)]
                x[j] = (x[j] - serial_dot(column + 1, x + j + 1, min(width, n - 1 - j))) * column[0]
