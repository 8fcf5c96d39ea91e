"""The proof that M is a norm."""

import numpy as np
import pytest
import scipy.sparse as sp
from cases import quick, seeds
from hypothesis import given
from hypothesis import strategies as st

import rqs
from rqs import _core
from rqs._input import from_scipy


def mass(side):
    line = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kron(line, line))


def test_a_mass_matrix_needs_no_factorization_in_any_units():
    D = sp.diags_array(10 ** np.random.default_rng(0).uniform(-50, 50, 900))
    M = from_scipy(mass(30))
    assert _core.dominance(M)[1] < 0 and _core.is_clearly_definite(M)
    assert _core.is_clearly_definite(from_scipy(sp.triu(S := D @ mass(30) @ D) + sp.triu(S, 1).T))


@quick
@given(seeds, st.sampled_from([0.0, 1e-14, 1e-6, 0.1]))
def test_what_is_not_definite_never_passes(seed, beyond):
    rng = np.random.default_rng(seed)
    S = np.triu(rng.normal(size=(20, 20)) * (rng.random((20, 20)) < rng.uniform(0.05, 0.6)), 1)
    S[0, 1] = 1
    S = S + S.T
    M = S - (1 - beyond) * np.linalg.eigvalsh(S)[0] * np.eye(20)
    assert not _core.is_clearly_definite(from_scipy(M))


def test_a_large_indefinite_norm_is_refused():
    M = mass(30) - 4.2 * sp.eye_array(900)
    with pytest.raises(ValueError, match="M is not positive definite"):
        rqs.minimize_trust_region_quadratic(sp.eye_array(900), np.ones(900), 1, M=M)
