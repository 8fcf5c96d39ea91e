"""Models and data for the tests of curve_fit."""

import numpy as np

from rqs.optimize import curve_fit

T = np.linspace(0.1, 10, 30)
TRUTH, START = np.array([3, 0.6, 1.0]), np.array([2, 0.4, 0.5])


def decay(t, height, rate, level):
    return height * np.exp(-rate * t) + level


def decay_jacobian(t, height, rate, level):
    fall = np.exp(-rate * t)
    return np.stack([fall, -height * t * fall, np.ones_like(fall)], axis=-1)


def noisy(shape=(), seed=0, model=decay, truth=TRUTH, t=T):
    """Data of this leading shape, each member with parameters of its own."""
    rng = np.random.default_rng(seed)
    truths = truth * np.exp(0.1 * rng.normal(size=(*shape, len(truth))))
    clean = np.apply_along_axis(lambda params: model(t, *params), -1, truths)
    return clean + 0.03 * rng.normal(size=clean.shape)


def correlated():
    index = np.arange(len(T))
    return 0.03**2 * 0.5 ** abs(index[:, None] - index)


def assert_same_fit(ours, theirs, tolerance=1e-3):
    """Parameters are compared in units of their standard errors."""
    errors = np.sqrt(np.diagonal(theirs[1], axis1=-2, axis2=-1))
    assert np.isfinite(errors).all()
    assert ours[0].shape == theirs[0].shape
    assert (abs(ours[0] - theirs[0]) <= tolerance * errors).all()
    scale = errors[..., None] * errors[..., None, :]
    assert (abs(ours[1] - theirs[1]) <= tolerance * scale).all()


def one_by_one(f, t, Y, p0, **options):
    fits = [curve_fit(f, t, y, p0, **options) for y in Y]
    return tuple(map(np.array, zip(*fits, strict=True)))


class Counted:
    """A model that records how many members each call was for."""

    def __init__(self, model):
        self.model, self.sizes = model, []

    def __call__(self, t, *params):
        self.sizes.append(np.size(params[0]))
        return self.model(t, *params)
