"""A model that does not broadcast gives the right answer, and one that does is called for many."""

import math

import numpy as np
import pytest
from curves import START, Counted, T, assert_same_fit, decay, decay_jacobian, noisy, one_by_one
from scipy import special, stats

from rqs.optimize import curve_fit
from rqs.optimize._curve_fit._tracing import Use, use_of

TABLE = np.linspace(0, 20, 2000)


def in_place(t, a, k, c):
    y = np.exp(-k * t)
    y *= a
    y += c
    return y


def changes_its_parameter(t, a, k, c):
    k *= -1
    return a * np.exp(k * t) + c


def normalised(axes):
    def model(t, a, k, c):
        fall = np.exp(-k * t)
        return 5 * a * fall / fall.sum(**axes) + c

    return model


def accumulates(t, a, k, c):
    y = np.zeros_like(t)
    y += decay(t, a, k, c)
    return y


def sets_its_first_point(t, a, k, c):
    y = decay(t, a, k, c)
    y[0] = a + c
    return y


def swallows_errors(t, a, k, c):
    try:
        steep = k > 0.62
        return decay(t, a, 2 * k - 0.62 if steep else k, c)
    except (TypeError, ValueError):
        return decay(t, a, k, c)


def branches(test, hide):
    """The start is on one side of the branch, and some solutions on the other."""

    def model(t, a, k, c):
        steep = test(hide(k) > 0.6)
        return decay(t, a, 2 * k - 0.6 if steep else k, c)

    return model


PROVED = {
    "plain": decay,
    "in place": in_place,
    "changes its parameter": changes_its_parameter,
    "where": lambda t, a, k, c: np.where(k > 0.6, decay(t, a, k, c), a * np.exp(-k * t) + c),
    "special": lambda t, a, k, c: a * special.erfc(k * t / 2).clip(0, 2) + c,
    "interp": lambda t, a, k, c: a * np.interp(k * t, TABLE, np.exp(-TABLE)) + c,
    "sum of a row": normalised({"axis": -1, "keepdims": True}),
}
CHECKED = {
    "asarray": lambda t, a, k, c: decay(t, np.asarray(a), k, c),
    "stats": lambda t, a, k, c: a * stats.expon.sf(t, scale=1 / k) + c,
    "sum of terms": lambda t, a, k, c: np.sum([a * np.exp(-k * t), c + 0 * t], axis=0),
}
ALONE = {
    "if": lambda t, a, k, c: decay(t, a, k if k > 0 else 0, c),
    "math": lambda t, a, k, c: decay(t, a, k, math.fabs(c)),
    "sum of all": normalised({}),
    "hidden maximum": lambda t, a, k, c: a * np.exp(-k * t) / np.asarray(np.exp(-k * t)).max() + c,
    "hidden and faint": lambda t, a, k, c: decay(t, a, k, c) + 1e-3 * np.asarray(k).mean(),
    "length": lambda t, a, k, c: decay(t, 30 * a / len(k * t), k, c),
    "cumsum": lambda t, a, k, c: (
        a + c - np.cumsum(a * k * np.exp(-k * t) / 3).reshape((k * t).shape)
    ),
    "roll": lambda t, a, k, c: np.roll(decay(np.roll(t, -1), a, k, c), 1),
    "reverse": lambda t, a, k, c: decay(t[::-1], a, k, c)[::-1],
    "accumulates": accumulates,
    "first point": sets_its_first_point,
    "swallows errors": swallows_errors,
    "any": branches(np.any, lambda k: k),
    "all": branches(np.all, lambda k: k),
    "hidden any": branches(np.any, np.asarray),
    "hidden all": branches(np.all, np.asarray),
    "hidden first": branches(lambda steep: steep.flat[0], np.asarray),
}


@pytest.mark.parametrize("count", [3, 30])  # as many as there are parameters, and points
@pytest.mark.parametrize("name", PROVED | CHECKED | ALONE)
def test_each_member_gets_its_own_answer(name, count):
    model, Y = (PROVED | CHECKED | ALONE)[name], noisy((count,))
    assert_same_fit(curve_fit(model, T, Y, START), one_by_one(model, T, Y, START))


@pytest.mark.parametrize("name", PROVED | CHECKED)
def test_a_model_that_broadcasts_is_called_for_many(name):
    f = Counted((PROVED | CHECKED)[name])
    curve_fit(f, T, noisy((400,)), START)
    assert len(f.sizes) < (400 if name in PROVED else 3 * 400)


def test_a_hidden_branch_that_one_member_takes_with_no_extreme_parameter():
    def model(t, a, k, c):
        inside = np.all(abs(np.asarray(k) - middle) < 1e-3)
        return decay(t, a, k, c) + (0.1 if inside else 0)

    Y = noisy((31,))
    middle = np.median(curve_fit(decay, T, Y, START)[0][:, 1])
    popt, _, info, *_ = curve_fit(model, T, Y, START, full_output=True)
    assert np.allclose([model(T, *p) for p in popt], Y + info["fvec"], 0, 1e-12)


def test_identical_members_do_not_hide_a_reduction():
    model, Y = ALONE["hidden maximum"], np.tile(noisy(), (9, 1))
    assert_same_fit(curve_fit(model, T, Y, START), one_by_one(model, T, Y, START))


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, k, c: decay(t - t[0], a, k, c),
        PROVED["sum of a row"],
        lambda t, a, k, c: decay(t / len(t) * 30, a, k, c),
    ],
)
def test_a_model_that_depends_on_which_points_are_omitted(model):
    Y = noisy((8,))
    Y[2, 0] = Y[5, 3] = np.nan
    options = {"p0": START, "nan_policy": "omit"}
    assert_same_fit(curve_fit(model, T, Y, **options), one_by_one(model, T, Y, **options))


def test_omitted_points_cost_no_calls_if_the_model_is_pointwise():
    f, Y = Counted(decay), noisy((400,))
    Y[:, 4] = np.nan
    curve_fit(f, T, Y, START, nan_policy="omit")
    assert len(f.sizes) < 100


@pytest.mark.parametrize(
    "jac",
    [
        lambda t, *p: np.array([*decay_jacobian(t, *p).T]).T,
        lambda t, a, k, c: np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), t**0]),
        lambda t, a, k, c: decay_jacobian(t, a, np.asarray(k).mean() + 0 * k, c),
    ],
)
def test_a_jacobian_that_may_not_broadcast(jac):
    f, Y = Counted(decay), noisy((30,))
    assert_same_fit(curve_fit(f, T, Y, START, jac=jac), one_by_one(decay, T, Y, START))
    assert max(f.sizes) == 30


@pytest.mark.parametrize(
    ("function", "use"),
    [
        (lambda a: np.maximum(-a, T) ** 2, Use.ELEMENTWISE),
        (lambda a: (1 / (a + 1j * T)).real, Use.ELEMENTWISE),
        (lambda a: np.cumsum(a * T, axis=-1), Use.ROWWISE),
        (lambda a: a * np.ones((3, 30)), Use.UNKNOWN),
        (lambda a: (a * T).sum(axis=-1), Use.UNKNOWN),
        (lambda a: (a * T).sum(axis=0, keepdims=True), Use.UNKNOWN),
        (lambda a: a * np.stack([a, a], axis=-1), Use.UNKNOWN),
        (lambda a: a @ a.T, Use.UNKNOWN),
        (lambda a: a * np.multiply(a, 2, out=np.empty((3, 1))).size, Use.UNKNOWN),
        (lambda a: a * a.tolist()[0][0], Use.UNKNOWN),
        (lambda a: a * a.max() if isinstance(a, np.ndarray) else a, Use.MIXING),
        (lambda a: a * a.max(), Use.MIXING),
        (lambda a: a if a > 0 else -a, Use.MIXING),
    ],
)
def test_what_tracing_finds(function, use):
    assert use_of(function, [np.array([[1.0], [2], [3]])]) == use
