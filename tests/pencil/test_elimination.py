"""The elimination of independent blocks, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import rqs
from rqs._core import Matrix
from rqs._input import DEFAULTS, from_scipy
from rqs._pencil import BlockCholesky
from rqs._pencil._elimination import Eliminated
from rqs._runtime import Work
from rqs._runtime._threads import thread_limit


def bipartite(seed, blocks=150, shared=6, holes=0.0, shuffled=False):
    """J, with blocks and shared nodes of many sizes; and the number of shared columns."""
    rng = np.random.default_rng(seed)
    sizes = np.r_[rng.integers(1, 10, shared), rng.integers(1, 6, blocks)]
    starts, rows = np.r_[0, np.cumsum(sizes)], []
    for block in range(shared, shared + blocks):
        for node in rng.choice(shared, 3, replace=False):
            columns = np.r_[starts[node] : starts[node + 1], starts[block] : starts[block + 1]]
            rows += [columns] * rng.integers(1, 8)
    rows += [np.arange(starts[2]), np.arange(0)]  # one row joins two shared nodes; one is empty
    indices, indptr = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    values = rng.normal(size=len(indices)) * (rng.random(len(indices)) >= holes)
    J = sp.csr_array((values, indices, indptr))
    J.eliminate_zeros()
    if shuffled:
        J = J[:, rng.permutation(J.shape[1])]
    J.sort_indices()
    return J, starts[shared]


def solved(J, d, b):
    cholesky = BlockCholesky.of_normal_equations(from_scipy(J), DEFAULTS)
    assert cholesky.factorize(J.data, d, 1.0, Work())
    return cholesky.solve(b, Work()), cholesky.factorizer.structure.size


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("holes", [0.0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_normal_equations_are_solved_through_the_shared_unknowns(seed, holes, shuffled):
    J, shared = bipartite(seed, holes=holes, shuffled=shuffled)
    d, b = np.random.default_rng(seed).uniform(0.1, 1, (2, J.shape[1]))
    x, order = solved(J, d, b)
    assert order == shared
    assert_allclose(J.T @ (J @ x) + d * x, b, atol=1e-11)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 7])
def test_a_mesh_goes_whole_to_the_linear_solver(width):
    rng = np.random.default_rng(width)
    line = sp.diags_array([1.0, 1], offsets=[0, 1], shape=(11, 12))
    edges = sp.vstack([sp.kron(line, sp.eye_array(12)), sp.kron(sp.eye_array(12), line)])
    J = sp.csr_array(sp.kron(edges, np.ones((width, width)), format="csr"))
    J.eliminate_zeros()
    J.sort_indices()
    J.data = rng.normal(size=J.nnz)
    d, b = rng.uniform(0.1, 1, (2, J.shape[1]))
    x, order = solved(J, d, b)
    assert order == J.shape[1]
    assert_allclose(J.T @ (J @ x) + d * x, b, atol=1e-11)


def test_threads_do_not_change_the_result():
    J, _ = bipartite(0, blocks=3000)
    d, b = np.random.default_rng(0).uniform(0.1, 1, (2, J.shape[1]))
    with thread_limit(1, blas=False):
        alone = solved(J, d, b)[0]
    assert_array_equal(solved(J, d, b)[0], alone)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("shift", [-1.0, 5.0, 100.0])
@pytest.mark.parametrize("holes", [0.0, 0.2])
def test_a_hessian_of_this_shape_gets_its_global_minimiser(holes, shift, hard):
    J, _ = bipartite(0, holes=holes, shuffled=bool(holes))
    rng, n = np.random.default_rng(0), J.shape[1]
    H, M, c = J.T @ J - shift * sp.eye_array(n), rng.uniform(1, 2, n), rng.normal(size=n)
    H = sp.csr_array(H).sorted_indices()
    assert Eliminated.if_suitable(from_scipy(H), Matrix(n, n, M), DEFAULTS)
    values, vectors = np.linalg.eigh(H.toarray() / np.sqrt(np.outer(M, M)))
    if hard:
        u = vectors[:, 0] / np.sqrt(M)
        c -= (u @ c) * M * u
    result = rqs.minimize_trust_region_quadratic(H, c, 1e3, M=M, method="taylor")
    dense = rqs.minimize_trust_region_quadratic(H.toarray(), c, 1e3, M=M)
    assert result.success and result.factorizations and result.linear_solver == "dense"
    assert result.fun == pytest.approx(dense.fun, rel=1e-9)
    assert result.multiplier >= -values[0] - 1e-8 and result.max_entries_factors < n * n / 8


def test_a_jacobian_of_this_shape_keeps_its_analysis():
    J, _ = bipartite(0)
    r = np.random.default_rng(0).normal(size=J.shape[0])
    solver = rqs.Solver.from_jacobian(3 * J)
    for factor in 1, 2:
        solver.update(J=factor * J)
        result = solver.solve_trust_region(r, 1e6)
        assert result.success and result.analyses == (factor == 1)
        assert_allclose(result.x, np.linalg.lstsq(factor * J.toarray(), -r, None)[0], atol=1e-9)
