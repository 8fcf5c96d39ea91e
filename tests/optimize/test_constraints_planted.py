"""Problems built around a chosen solution, active set and multipliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from rqs.optimize import arc, least_squares, trust_region

# "weak" is active with a multiplier of 0, and "repeat" is a multiple of the row before.
ROWS = "equal", "lower", "upper", "weak", "inactive", "range", "free", "repeat"
BOUNDS = "none", "lower", "upper", "weak", "inactive", "fixed"


def sides(rng, kinds, values):
    """lb, ub and the multipliers for values that are in these states."""
    lb, ub, y = np.full(len(kinds), -np.inf), np.full(len(kinds), np.inf), np.zeros(len(kinds))
    for i, (kind, v) in enumerate(zip(kinds, values, strict=True)):
        size, gap = rng.uniform(0.1, 2, 2)
        lb[i], ub[i], y[i] = {
            "equal": (v, v, rng.normal()),
            "fixed": (v, v, rng.normal()),
            "lower": (v, np.inf, -size),
            "upper": (-np.inf, v, size),
            "weak": (-np.inf, v, 0),
            "inactive": (-np.inf, v + gap, 0),
            "range": (v - gap, v, size),
        }.get(kind, (-np.inf, np.inf, 0))
    return lb, ub, y


class Planted:
    """A convex problem, whose one minimiser is `x`. One-sided rows are curved."""

    def __init__(self, seed, rows, bounds, units=0):
        rng, n, m = np.random.default_rng(seed), len(bounds), len(rows)
        self.x, self.x0 = rng.normal(size=n), 3 * rng.normal(size=n)
        self.A, values = rng.normal(size=(m, n)), rng.normal(size=m)
        signs = [{"upper": 1, "weak": 1, "inactive": 1, "lower": -1}.get(kind, 0) for kind in rows]
        self.curvature = signs * rng.uniform(0, 1, m) * (rng.random(m) < 0.7)
        lb, ub, y = sides(rng, rows, values)
        lower, upper, z = sides(rng, bounds, self.x)
        for i in np.flatnonzero(np.array(rows[1:]) == "repeat") + 1:
            for part in self.A, values, self.curvature, lb, ub:
                part[i] = 2 * part[i - 1]
        self.scale = 10.0 ** rng.integers(-units, units + 1, m)
        self.f_scale = 10.0 ** rng.integers(-units, units + 1)
        self.values, self.lb, self.ub = values, self.scale * lb, self.scale * ub
        self.bounds = Bounds(lower, upper)
        self.R = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 3, n)
        self.r = np.linalg.solve(self.R.T, -(y @ self.A + z))  # the residual at x

    def residuals(self, x):
        assert (self.bounds.lb <= x).all()
        assert (x <= self.bounds.ub).all()
        return self.f_scale**0.5 * (self.R @ (x - self.x) + self.r)

    def fun(self, x):
        return self.residuals(x) @ self.residuals(x) / 2

    def jac(self, x):
        return self.f_scale**0.5 * self.residuals(x) @ self.R

    def hess(self, x):
        return self.f_scale * self.R.T @ self.R

    def c(self, x):
        d = x - self.x
        return self.scale * (self.values + self.A @ d + self.curvature * (d @ d) / 2)

    def J(self, x):
        return self.scale[:, None] * (self.A + np.outer(self.curvature, x - self.x))

    def constraint(self, order):
        def hess(x, v):
            return v @ (self.scale * self.curvature) * sp.eye_array(len(x))

        return NonlinearConstraint(self.c, self.lb, self.ub, *[self.J, hess][:order])

    def check(self, result, exact):
        tolerance = 1e-5 if exact else 1e-4
        assert result.success, result.message
        np.testing.assert_allclose(result.x, self.x, atol=tolerance)
        (y, z), x = [*result.v, np.zeros(len(self.x))][:2], result.x
        terms = self.f_scale + abs(y) @ abs(self.J(x))
        known = exact | (self.bounds.lb < self.bounds.ub)  # a fixed variable has no differences
        assert (abs(self.jac(x) + y @ self.J(x) + z) <= tolerance * terms)[known].all()
        for multipliers, v, lb, ub, unit in (
            (y, self.c(x), self.lb, self.ub, self.scale),
            (z, x, self.bounds.lb, self.bounds.ub, 1),
        ):
            distance = np.where(multipliers > 0, ub - v, v - lb) / unit
            assert (abs(distance[multipliers != 0]) <= tolerance).all()
            assert (abs(v - np.clip(v, lb, ub)) <= 1e-7 * unit).all()


def problems(test):
    rows = st.lists(st.sampled_from(ROWS), min_size=1, max_size=8)
    bounds = st.lists(st.sampled_from(BOUNDS), min_size=1, max_size=6)
    test = given(seed=st.integers(0, 2**32 - 1), rows=rows, bounds=bounds)(test)
    return settings(max_examples=EXAMPLES, deadline=None, derandomize=True, database=None)(test)


EXAMPLES = 25


@pytest.mark.parametrize(("method", "units"), [(trust_region, 0), (trust_region, 6), (arc, 0)])
@problems
def test_exact_derivatives(method, units, seed, rows, bounds):
    p = Planted(seed, rows, bounds, units)
    keywords = {"jac": p.jac, "hess": p.hess, "bounds": p.bounds, "constraints": p.constraint(2)}
    p.check(minimize(p.fun, p.x0, method=method, **keywords), True)


@pytest.mark.parametrize("order", [0, 1])
@problems
def test_missing_derivatives(order, seed, rows, bounds):
    p = Planted(seed, rows, bounds)
    keywords = {"bounds": p.bounds, "constraints": p.constraint(order)}
    p.check(minimize(p.fun, p.x0, method=trust_region, jac=order and p.jac, **keywords), False)


@problems
def test_fits(seed, rows, bounds):
    p = Planted(seed, rows, bounds, 3)
    x0 = np.clip(p.x0, p.bounds.lb, p.bounds.ub)
    p.check(least_squares(p.residuals, x0, bounds=p.bounds, constraints=p.constraint(1)), False)
