import dataclasses

import cases
import numpy as np
import pytest
import scipy.sparse as sp
from cases import Case


def incidence(side):
    """Flow conservation on a grid: one row for each node, and they sum to zero."""
    step = sp.eye_array(side, side - 1) - sp.eye_array(side, side - 1, k=-1)
    identity = sp.eye_array(side)
    return sp.csr_array(sp.hstack([sp.kron(step, identity), sp.kron(identity, step)]))


def same_minimum(A, independent, n):
    case = Case(cases.tridiagonal(n, -1, 1), cases.noise(n), A=sp.csr_array(independent))
    case = dataclasses.replace(case, A=sp.csr_array(A), x=case.solve().x)
    result = case.solve()
    case.check(result)
    assert result.y.shape == (A.shape[0],)


@pytest.mark.parametrize("side", [4, 40])
def test_dependent_rows_of_a_network(side):
    A = incidence(side)
    same_minimum(A, A[1:], A.shape[1])


def test_many_repeated_rows_of_any_length():
    A = incidence(25)[1:]
    same_minimum(sp.vstack([A, 1e-100 * A, 1e100 * (A[:-1] + A[1:])]), A, A.shape[1])


@pytest.mark.parametrize("in_span", [False, True])
def test_a_full_column_decides_the_rank(in_span):
    A = incidence(40)
    column = 1 + cases.noise(1600, 1) / 10
    A = sp.csr_array(sp.hstack([A, column - column.mean() * in_span]))
    # Without the rest of its rows, the sum of all rows fixes the last unknown.
    last = sp.eye_array(1, A.shape[1], k=A.shape[1] - 1)
    same_minimum(A, A[1:] if in_span else sp.vstack([A[1:], last]), A.shape[1])


def test_nearly_dependent_rows_both_count():
    A = np.array([[1, 1, 1, 0, 0], [1, 1, 1 + 2.0**-24, 0, 0]])
    case = Case(cases.tridiagonal(5, -1, 1), cases.noise(5), A=A)
    exact = dataclasses.replace(case, A=np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0]])).solve()
    result = case.solve()
    assert result.success
    np.testing.assert_allclose(result.x, exact.x, atol=1e-7)


@pytest.mark.parametrize("A", [np.zeros((0, 30)), np.zeros((2, 30)), sp.csr_array((3, 30))])
def test_constraints_that_say_nothing(A):
    case = dataclasses.replace(cases.planted("hard"), A=A)
    result = case.solve()
    case.check(result)
    assert result.y.shape == (A.shape[0],)


@pytest.mark.parametrize("method", ["auto", "taylor"])
def test_only_zero_is_feasible(method):
    case = dataclasses.replace(cases.planted("indefinite"), A=cases.noise(45, 30), x=np.zeros(30))
    result = case.solve(method=method)
    case.check(result)
    assert not result.x.any()


def test_a_full_row_does_not_fill_the_factors():
    n = 20_000
    case = Case(cases.tridiagonal(n, 1, -2), np.ones(n), 3, 10, A=np.arange(1.0, n + 1)[None])
    result = case.solve(method="taylor")
    case.check(result)
    assert 0 < result.max_entries_factors < 30 * n
