"""TrustRegionSubproblem, in SciPy's driver and by hand."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.optimize._trustregion import _minimize_trust_region

from rqs.optimize import TrustRegionSubproblem
from rqs.optimize._steps._pattern import Pattern


def drive(fun, x0, **keywords):
    return _minimize_trust_region(fun, np.array(x0), subproblem=TrustRegionSubproblem, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sp.csr_array(rosen_hess(x))},
        {"hessp": rosen_hess_prod},
        {"hess": "2-point"},
    ],
    ids=["dense", "sparse", "hessp", "2-point"],
)
def test_in_scipys_driver(keywords):
    result = drive(rosen, [-1.2, 1.0, 0.5], jac=rosen_der, gtol=1e-8, **keywords)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)


def test_the_driver_rejects_nan():
    result = drive(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.nan,
        [3.0],
        jac=lambda x: 1 - 1 / x,
        hess=lambda x: np.diag(1 / x**2),
        initial_trust_radius=10,
    )
    assert_allclose(result.x, 1, atol=1e-3)


def test_the_driver_reports_a_nan_gradient():
    assert drive(rosen, [0.0, 0.0], jac=lambda x: x * np.nan, hess=rosen_hess).status == 3


@pytest.mark.parametrize("form", [np.array, sp.csc_matrix])
def test_hard_case(form):
    H = form(np.diag([-2.0, 1.0]))
    model = TrustRegionSubproblem([0, 0], lambda x: 5, lambda x: [0, 1], lambda x: H)
    step, hits_boundary = model.solve(1.0)
    assert hits_boundary is True
    assert_allclose([abs(step[0]), step[1]], [8**0.5 / 3, -1 / 3])
    assert (model(step), model.lambda_current) == pytest.approx((5 - 7 / 6, 2))
    assert_allclose(model.hessp(step), H @ step)


def test_is_lazy():
    calls = []

    def hess(x):
        calls.append(x)
        return rosen_hess(x)

    model = TrustRegionSubproblem([0.0, 0.0], rosen, rosen_der, hess)
    assert (model.fun, model.jac_mag, len(calls)) == (1, 2, 0)
    assert [model.solve(radius)[1] for radius in (10, 0.1)] == [False, True]
    assert len(calls) == 1


def test_subproblems_that_share_a_solver_keep_their_own_answers():
    points = np.array([[2.0, 1.0], [-1.0, 0.5]])
    models = [TrustRegionSubproblem(x, rosen, rosen_der, rosen_hess) for x in points]
    assert models[0]._shared is models[1]._shared
    for x, model in 2 * list(zip(points, models, strict=True)):
        assert_allclose(rosen_hess(x) @ model.solve(100)[0], -rosen_der(x), atol=1e-9)


def test_the_solver_goes_with_the_last_subproblem():
    model = TrustRegionSubproblem([0.0, 0.0], rosen, rosen_der, rosen_hess)
    model.solve(1.0)
    shared = weakref.ref(model._shared)
    del model
    gc.collect()
    assert shared() is None


def test_boundary_intersections():
    model = TrustRegionSubproblem([0.0, 0.0], rosen, rosen_der, rosen_hess)
    assert model.get_boundaries_intersections([1, 3], [2, 0], 5) == pytest.approx([-2.5, 1.5])


def test_needs_a_hessian():
    with pytest.raises(ValueError, match="Hessian"):
        TrustRegionSubproblem([0.0, 0.0], rosen, rosen_der)


def test_padding_keeps_the_values_and_stays_bounded():
    n, pattern = 50, Pattern()
    for k in range(1, n):
        H = sp.csr_array(sp.eye_array(n, k=k) + sp.eye_array(n, k=-k))
        padded = pattern.padded(H)
        assert_allclose(padded.toarray(), H.toarray())
        assert padded.nnz <= 8 * n
