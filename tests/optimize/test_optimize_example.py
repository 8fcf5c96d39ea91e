"""The minimal-surface example, on a coarse grid."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "minimal_surface.py"))


def test_derivatives(example):
    film, h = example["Film"](4), 1e-6
    z, v = np.random.default_rng(0).standard_normal((2, 16)) / 5
    slope = (film.area(z + h * v) - film.area(z - h * v)) / (2 * h)
    change = (film.gradient(z + h * v) - film.gradient(z - h * v)) / (2 * h)
    assert film.gradient(z) @ v == pytest.approx(slope)
    assert_allclose(film.hessian(z) @ v, change, atol=1e-8)


def test_films(example):
    film = example["Film"](12)
    free, filled = example["relax"](film), example["relax"](film, 0.15)
    assert free.success and filled.success
    assert 1 < free.fun < filled.fun
    assert abs(free.x).max() < abs(film.wire).max()  # the maximum principle
    assert film.cell * filled.x.sum() == pytest.approx(0.15)
    assert np.ptp(film.gradient(filled.x)) < 1e-9  # one pressure everywhere
