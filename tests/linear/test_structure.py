"""What the pattern says about the factors."""

import cases
import numpy as np
import pytest
import scipy.sparse as sp
from cases import quick, seeds
from hypothesis import given

import rqs
from rqs import _core
from rqs._input import DEFAULTS, from_scipy
from rqs._linear import Factorizer, Structure
from rqs._linear._choice import analyser
from rqs._runtime import Work


def random_graph(n, edges, rng):
    S = sp.coo_array((rng.uniform(0.5, 1, edges), rng.integers(n, size=(2, edges))), (n, n))
    return sp.csr_array(sp.diags_array((S + S.T).sum(axis=0) + 1) - S - S.T)


@quick
@given(seeds)
def test_column_counts_are_those_of_the_factor(seed):
    rng = np.random.default_rng(seed)
    S, order = random_graph(25, 30, rng), rng.permutation(25).astype(np.intc)
    factor = np.linalg.cholesky(S.toarray()[np.ix_(order, order)])
    lower = sp.csc_array(sp.tril(S))
    counts = _core.column_counts(lower.indptr.astype(np.intc), lower.indices.astype(np.intc), order)
    assert (counts == (factor != 0).sum(axis=0)).all()


@cases.needs("sksparse")
def test_a_high_estimate_gives_way_to_a_count():
    H, results = random_graph(8000, 10000, np.random.default_rng(0)), []
    for name in "cholmod", "qdldl":
        options = {"method": "taylor", "definite_linear_solver": name}
        results.append(rqs.minimize_trust_region_quadratic(H, np.ones(8000), 1, **options))
    assert results[0].max_entries_factors < 1.5 * results[1].max_entries_factors


def structure_of(S):
    return Structure(from_scipy(S), _core.Matrix(*S.shape), None, None)


def test_trees_that_hang_from_a_mesh_add_nothing_to_its_separator():
    mesh, eye = cases.laplacian(30), sp.eye_array(900)
    hung = sp.block_array([[mesh, eye, None], [eye, eye, eye], [None, eye, eye]])
    sizes = [
        _core.separator_size(from_scipy(S), _core.Matrix(*S.shape), None, None)
        for S in (mesh, hung)
    ]
    assert sizes[0] == sizes[1] and sizes[0][1] == 900


@pytest.mark.skipif(not analyser(), reason="no library that analyses")
def test_the_fill_is_counted_only_when_much_depends_on_it():
    factorizer = Factorizer(
        structure_of(random_graph(8000, 9000, np.random.default_rng(0))), DEFAULTS
    )
    estimated = factorizer.costs()
    factorizer.count_fill(estimated.solve, Work())
    assert factorizer.costs() == estimated
    factorizer.count_fill(100 * estimated.factorize, Work())
    assert factorizer.costs().factorize < estimated.factorize / 5


@cases.needs("feral")
def test_a_solver_that_proves_dear_is_replaced(monkeypatch):
    """The narrow chain in the middle makes the estimate far too low."""
    monkeypatch.setattr("rqs._linear._choice.available", lambda name: name != "cholmod")
    rng = np.random.default_rng(0)
    ends = random_graph(700, 9000, rng)
    S = sp.block_diag([ends, cases.tridiagonal(3000, -1, 3), ends]).tolil()
    S[699, 700] = S[700, 699] = S[3699, 3700] = S[3700, 3699] = -0.1
    structure, order = structure_of(S), S.shape[0]
    factorizer, names = Factorizer(structure, DEFAULTS), []
    K = _core.Shifted(from_scipy(S), _core.Matrix(order, order), None, np.zeros(order), 0.0, 1.0)
    for _ in range(3):
        assert factorizer.factorize(K, Work()) == 0
        np.testing.assert_allclose(S @ factorizer.solve(np.ones(order), Work()), 1)
        names.append(factorizer.name)
    assert (names[0], names[-1]) == ("qdldl", "feral")
