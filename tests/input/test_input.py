import copy
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import pytest
import scipy.sparse as sp

import rqs
from rqs import minimize_regularized_quadratic as minimize

H = np.array([[0, 2, 0, -1], [2, -3, 1, 0], [0, 1, 4, 0], [-1, 0, 0, 0]], float)
M = np.array([[3, 1, 0, 0], [1, 3, 0, 0], [0, 0, 2, 1], [0, 0, 1, 2]], float)
A = np.array([[1, 0, 2, -1]], float)
c = np.array([1, -2, 0, 3], float)
EXPECTED = minimize(H, c, 3, 1, M, A)


def read_only(S):
    S = S.copy()
    S.flags.writeable = False
    return S


def wide_indices(S):
    S = sp.csr_array(S)
    S.indices, S.indptr = S.indices.astype(np.int64), S.indptr.astype(np.int64)
    return S


def untidy_rows(S):
    """Every entry twice, zeros too, in descending order."""
    m, n = S.shape
    values = np.hstack([S[:, ::-1] / 4, 3 * S[:, ::-1] / 4]).ravel()
    return sp.csr_array((values, np.tile(np.arange(n)[::-1], 2 * m), 2 * n * np.arange(m + 1)))


FORMS = {
    "list": lambda S: S.tolist(),
    "integer": lambda S: S.astype(int),
    "matrix": lambda S: S.view(np.matrix),
    "fortran": np.asfortranarray,
    "strided": lambda S: np.repeat(S, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "big-endian": lambda S: S.astype(">f8"),
    "long double": lambda S: S.astype(np.longdouble),
    "int64 indices": wide_indices,
    "untidy csr": untidy_rows,
    "untidy csc": lambda S: untidy_rows(S.T).T,
    "untidy coo": lambda S: untidy_rows(S).tocoo(),
} | {
    f"{form}_{kind}": getattr(sp, f"{form}_{kind}")
    for form in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
    for kind in ("array", "matrix")
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer_and_is_not_modified(form):
    data = [FORMS[form](S) for S in (H, c[None], M, A)]
    before = pickle.dumps(copy.deepcopy(data))
    result = minimize(data[0], data[1], 3, 1, data[2], data[3])
    np.testing.assert_allclose(result.x, EXPECTED.x, rtol=1e-10)
    assert pickle.dumps(copy.deepcopy(data)) == before


def test_one_dimensional_forms():
    full = minimize(np.diag([1, -2, 0, 3]), c, 3, 1, np.diag([1, 2, 3, 4]), A)
    short = minimize([1, -2, 0, 3], c[:, None], 3, 1, [1, 2, 3, 4], A[0])
    np.testing.assert_allclose(short.x, full.x, rtol=1e-10)
    assert minimize(-2, 0, 3, 1).fun == pytest.approx(-4 / 3)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_single_precision(form):
    H32, M32, A32 = (form(S.astype(np.float32)) for S in (H, M, A))
    result = minimize(H32, c.astype(np.float32), 3, 1, M32, A32)
    assert result.success and result.x.dtype == np.float32
    assert 1e-12 < result.optimality < 1e-5
    np.testing.assert_allclose(result.x, EXPECTED.x, rtol=1e-4)
    assert minimize(H32, c, 3, 1).x.dtype == np.float64


def test_too_large_for_single_precision():
    result = minimize(np.float32([-1e30]), np.float32([1]), 3, 1e-30)
    assert not result.success and "too large" in result.message and np.isfinite(result.x).all()


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.csc_array, sp.coo_array])
class TestSymmetry:
    def test_the_symmetric_part_is_used(self, form):
        skew = np.triu(np.ones((4, 4)), 1) - np.tril(np.ones((4, 4)), -1)
        with pytest.warns(RuntimeWarning, match="H is far from symmetric") as record:
            far = minimize(form(H + skew), c, 3, 1, M, A)
        assert record[0].filename == __file__
        near = minimize(form(H + 1e-9 * skew), c, 3, 1, M, A)
        np.testing.assert_allclose([far.x, near.x], [EXPECTED.x] * 2, rtol=1e-10)

    @pytest.mark.parametrize(("triangle", "cut"), [("lower", np.tril), ("upper", np.triu)])
    def test_one_triangle(self, form, triangle, cut):
        with pytest.raises(ValueError, match=r'H .*triangle="lower" or triangle="upper"'):
            minimize(form(cut(H)), c, 3, 1)
        with pytest.raises(ValueError, match=r"M .*triangle="):
            minimize(H, c, 3, 1, form(cut(M)))
        junk = np.where(cut(np.ones((4, 4))), H, np.nan)
        result = minimize(form(junk), c, 3, 1, form(cut(M)), A, triangle=triangle)
        np.testing.assert_allclose(result.x, EXPECTED.x, rtol=1e-10)


def spoilt(form, field, value):
    S = form(H)
    getattr(S, field)[1] = value
    return S


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"H": H * np.nan}, ValueError, "H holds NaN"),
        ({"H": sp.csr_array(M) * np.inf}, ValueError, "H holds NaN or inf"),
        ({"c": c + np.inf}, ValueError, "c holds NaN or inf"),
        ({"M": [1, 1, np.nan, 1]}, ValueError, "M holds NaN"),
        ({"A": [1, 1, np.nan, 1]}, ValueError, "A holds NaN"),
        ({"H": H + 0j}, TypeError, "H is complex"),
        ({"A": sp.csr_array(A * 1j)}, TypeError, "A is complex"),
        ({"H": None}, TypeError, "H must hold real numbers"),
        ({"c": list("abcd")}, TypeError, "c must hold real numbers"),
        ({"H": [[1, 2], [3]]}, ValueError, "H is not a rectangular"),
        ({"H": H[:3]}, ValueError, "H must be square"),
        ({"H": np.zeros((0, 0)), "c": []}, ValueError, "n must be at least 1"),
        ({"H": sp.coo_array((2**31, 2**31))}, ValueError, "the limit is"),
        ({"c": c[:3]}, ValueError, "c has shape"),
        ({"c": c.reshape(2, 2)}, ValueError, "c has shape"),
        ({"M": np.eye(3)}, ValueError, "M is of order 3"),
        ({"A": A.T}, ValueError, "A has 1 columns"),
        ({"p": 2}, ValueError, "p must be greater than 2"),
        ({"p": np.inf}, ValueError, "p must be finite"),
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": "1"}, TypeError, "sigma must be a real number"),
        ({"M": [1, 1, 0, 1]}, ValueError, "M is not positive definite"),
        ({"M": H + 3.1 * np.eye(4)}, ValueError, "M is not positive definite"),
        ({"M": np.eye(4) - 0.25}, ValueError, "M is not positive definite"),
        ({"H": spoilt(sp.csr_array, "indices", 4)}, ValueError, "H has the index 4 out of range"),
        ({"H": spoilt(sp.csc_array, "indptr", 7)}, ValueError, "H has an indptr"),
        ({"H": spoilt(sp.coo_array, "row", -1)}, ValueError, "H has the index -1"),
        ({"A": spoilt(sp.bsr_array, "indptr", 99)}, ValueError, "A has the index 99"),
        ({"max_factorisations": 3}, TypeError, "did you mean 'max_factorizations'"),
        ({"method": "newton"}, ValueError, "method must be one of"),
        ({"tol": -1}, ValueError, "tol must lie between"),
        ({"f": np.nan}, ValueError, "f must be finite"),
        ({"lower": 2, "upper": 1}, ValueError, "must not exceed upper"),
        ({"workers": 0}, ValueError, "workers must be positive"),
        ({"A": A, "symmetric_linear_solver": "qdldl"}, ValueError, "does not pivot"),
    ],
)
def test_bad_input_names_the_cause(change, error, words):
    with pytest.raises(error, match=words):
        minimize(**{"H": H, "c": c, "p": 3, "sigma": 1} | change)


@pytest.mark.parametrize("radius", [-1, np.inf, np.nan])
def test_bad_radius(radius):
    with pytest.raises(ValueError, match="radius must be"):
        rqs.minimize_trust_region_quadratic(H, c, radius)


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    (tmp_path / "rqs").mkdir()
    shutil.copy(Path(cases.__file__).parents[2] / "rqs" / "__init__.py", tmp_path / "rqs")
    command = [sys.executable, "-S", "-c", "import rqs"]
    assert (
        "pip install ."
        in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr.decode()
    )
