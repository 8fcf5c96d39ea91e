"""What the pattern says about the factors."""

import cases
import numpy as np
import scipy.sparse as sp
from cases import quick, seeds
from hypothesis import given

import rqs
from rqs import _core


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
