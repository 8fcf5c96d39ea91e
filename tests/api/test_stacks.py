import pickle
import sys
import tracemalloc

import cases
import numpy as np
import pytest
import reference

import rqs
from rqs import minimize_regularized_quadratic as regularized
from rqs import minimize_trust_region_quadratic as trust_region


def stack(k, n, seed=0):
    S = cases.noise(k, n + 1, n, seed=seed)
    return S[:, 1:] + S[:, 1:].transpose(0, 2, 1), S[:, 0]


def assert_as_alone(result, alone):
    for index, own in enumerate(alone):
        for name in result.keys() - {"time"}:
            assert np.array_equal(result[name][index], own[name]), (index, name)


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("workers", [1, 2])
def test_each_member_gets_the_bits_that_it_gets_alone(each, workers):
    k, n = 300, 6
    (H, c), B, A = stack(k, n), cases.noise(k, n, n, seed=1), cases.noise(k, 3, n, seed=2)
    M, size, f = B @ B.transpose(0, 2, 1) + np.eye(n), np.geomspace(1e-2, 1e2, k), np.arange(k) / 7
    M[::3], A[:, 2], c[::5] = np.diag(np.arange(1.0, n + 1)), A[:, 0], 0
    H[::7, 0, 1] *= 1 + 1e-9

    def pick(index):
        return size[index], M[index], A[index]

    shared, f = (pick(slice(None)), f) if each else (pick(1), 2.0)
    for solve, p in (regularized, [3.5]), (trust_region, []):
        alone = [
            solve(H[i], c[i], *p, *pick(i if each else 1), f=f[i] if each else f) for i in range(k)
        ]
        result = solve(H, c, *p, *shared, f=f, workers=workers)
        assert result.success.all() and result.x.shape == (k, n) and result.y.shape == (k, 3)
        assert_as_alone(result, alone)


def test_members_that_need_the_search():
    problems = [reference.awkward(seed) for seed in range(1500)]
    problems = [p for p in problems if len(p.c) == 4 and p.A is not None and len(p.A) == 2]
    H, c, A = (np.array([getattr(p, name) for p in problems]) for name in "HcA")
    A[0, 1] = A[0, 0] + 1e-7 * np.arange(4)
    for options in {}, {"method": "taylor"}, {"equality_problem": True}, {"b": [0.0, 0.1]}:
        alone = [trust_region(*data, 2.0, A=a, **options) for *data, a in zip(H, c, A, strict=True)]
        assert_as_alone(trust_region(H, c, 2.0, A=A, **options), alone)


@pytest.mark.parametrize("shape", [(9, 4), (3, 5), (90, 33)])
def test_least_squares(shape):
    J, r = cases.noise(20, *shape), cases.noise(20, shape[0], seed=1)
    J[::2, :, 1], radius = J[::2, :, 0], np.geomspace(0.01, 100, 20)
    solve = rqs.minimize_trust_region_least_squares
    assert_as_alone(solve(J, r, radius), map(solve, J, r, radius))
    solve = rqs.minimize_regularized_least_squares
    assert_as_alone(solve(J, r, 3, radius), map(solve, J, r, 20 * [3], radius))


def test_a_member_that_fails_harms_no_other():
    H, c = stack(5, 3)
    H[2] = -1e200 * np.eye(3)
    result = regularized(H, c, 3, [1, 1, 1e-200, 1, 1])
    assert result.success.tolist() == result.certified.tolist() == [True, True, False, True, True]
    assert result.status.tolist() == [0, 0, -16, 0, 0] and "too large" in result.message[2]
    assert np.isfinite(result.x).all() and np.array_equal(
        result.x[3], regularized(H[3], c[3], 3, 1).x
    )


def spoilt(array, value):
    array = np.array(array, float)
    array[(3, *[0] * (array.ndim - 1))] = value
    return array


H5, C5 = stack(5, 3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"H": spoilt(H5, np.nan)}, "member 3 of the stack: H holds NaN"),
        ({"c": spoilt(C5, np.inf)}, "member 3 of the stack: c holds NaN"),
        ({"M": spoilt(5 * [np.eye(3)], -1)}, "member 3 of the stack: M is not positive"),
        ({"A": spoilt(np.ones((5, 1, 3)), np.nan)}, "member 3 of the stack: A holds NaN"),
        ({"radius": spoilt(np.ones(5), -1)}, "member 3 of the stack: radius must be positive"),
        ({"f": spoilt(np.ones(5), np.nan)}, "member 3 of the stack: f must be finite"),
        ({"H": np.tril(H5)}, "member 0 of the stack: H has entries in only its lower"),
        ({"H": H5[:, :2]}, "must be square"),
        ({"c": C5[:4]}, r"c has shape \(4, 3\), but this stack needs \(5, 3\)"),
        ({"M": np.ones((5, 3))}, "M has shape"),
        ({"radius": [1, 2]}, "radius has shape"),
        ({"radius": -1}, "radius must be positive"),
        ({"b": [1.0]}, "b was given without A"),
    ],
)
def test_bad_input_names_the_member(change, words):
    with pytest.raises(ValueError, match=words):
        trust_region(**{"H": H5, "c": C5, "radius": 1.0} | change)


def test_other_forms_of_input():
    expected = trust_region(H5, C5, 1.0)
    before = pickle.dumps((H5, C5))
    for H, options in (
        (H5.tolist(), {}),
        (list(H5), {}),
        (np.asfortranarray(H5), {}),
        (np.where(np.tri(3), H5, np.nan), {"triangle": "lower"}),
    ):
        assert np.array_equal(trust_region(H, C5.tolist(), 1, **options).x, expected.x)
    single = trust_region(H5.astype(np.float32), C5.astype(np.float32), 1.0)
    assert single.x.dtype == np.float32
    np.testing.assert_allclose(single.x, expected.x, atol=1e-4)
    assert not trust_region(H5, C5, [1, 1, 0, 1, 1]).x[2].any()
    assert pickle.dumps((H5, C5)) == before
    assert np.array_equal(pickle.loads(pickle.dumps(expected)).x, expected.x)


def test_a_solver_can_hold_a_stack():
    H = H5.copy()
    solver = rqs.Solver(H, f=np.arange(5))
    H *= 2
    assert np.array_equal(solver.solve(C5, 3, 1).fun, regularized(H5, C5, 3, 1).fun + np.arange(5))
    solver.update(H=H, M=[1, 2, 3])
    assert np.array_equal(solver.solve(C5, 3, 1).x, regularized(H, C5, 3, 1, [1, 2, 3]).x)
    with pytest.raises(ValueError, match="either a stack or one problem"):
        solver.update(H=H[0])


def test_an_empty_stack_gives_empty_fields():
    result = trust_region(np.zeros((0, 3, 3)), np.zeros((0, 3)), 1.0, A=np.ones((2, 3)))
    assert (result.x.shape, result.y.shape) == ((0, 3), (0, 2))
    assert result.fun.shape == result.success.shape == result.status.shape == (0,)


def test_a_long_stack_is_not_copied():
    H, c = (part.astype(np.float32) for part in stack(20_000, 30))
    tracemalloc.start()
    try:
        assert trust_region(H, c, 1.0, workers=2).success.all()
        assert tracemalloc.get_traced_memory()[1] < H.nbytes / 2
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_an_interrupt_ends_a_long_stack(tmp_path):
    """The whole stack would take far longer than `run_script` allows."""
    script = """
        import signal
        H = np.broadcast_to(cases.laplacian(20, 2, 1.0).toarray(), (10**6, 400, 400))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        try:
            rqs.minimize_trust_region_quadratic(H, cases.noise(400), 1.0)
        except KeyboardInterrupt:
            print("ended")
    """
    assert cases.run_script(script, tmp_path) == "ended\n"
