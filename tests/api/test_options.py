import cases
import numpy as np
import pytest

import rqs

HARD = cases.planted("hard", "tridiagonal")
EASY = cases.planted("near4", "tridiagonal")


def shifts(case, **options):
    steps = []
    case.check(case.solve(callback=steps.append, **options))
    return [step.multiplier for step in steps]


@pytest.mark.parametrize("method", ["auto", "taylor"])
class TestBothMethods:
    def test_factorization_limit(self, method):
        result = HARD.solve(max_factorizations=1, method=method)
        assert (result.success, result.status, result.factorizations) == (False, -18, 1)
        assert "max_factorizations" in result.message and not result.certified
        assert result.fun == pytest.approx(HARD.objective(result.x)) and result.fun < 0

    def test_initial_multiplier(self, method):
        assert shifts(EASY, initial_multiplier=1.00009, method=method)[0] == 1.00009

    def test_bounds_hold_every_shift(self, method):
        assert all(
            1.00005 <= s <= 1.0002 for s in shifts(EASY, lower=1.00005, upper=1.0002, method=method)
        )

    @pytest.mark.parametrize("bounds", [{"lower": 1.5}, {"upper": 0.5}, {"lower": 1e9}])
    def test_wrong_bounds_do_no_harm(self, method, bounds):
        for case in (HARD, EASY):
            case.check(case.solve(method=method, **bounds))

    def test_tolerance(self, method):
        loose, tight = (HARD.solve(tol=tol, method=method, **cases.SEARCH) for tol in (1e-3, 0))
        HARD.check(loose, 1e-2)
        HARD.check(tight, 1e-12)
        assert loose.optimality <= 1e-3 and loose.factorizations < tight.factorizations


def test_taylor_controls_act():
    usual = shifts(HARD, method="taylor")
    assert len(shifts(HARD, method="taylor", start_invit_tol=0)) > len(usual)
    assert len(shifts(HARD, method="taylor", inverse_itmax=50, start_invitmax_tol=1)) < len(usual)
    case = cases.planted("indefinite", "tridiagonal")
    second = [
        shifts(case, method="taylor", initial_multiplier=1.25, taylor_max_degree=degree)[1]
        for degree in (1, 3)
    ]
    assert 1.25 < second[0] < second[1] <= 1.3


@pytest.mark.parametrize("build", [cases.mass_grid, cases.control, lambda: cases.hard_grid()[0]])
def test_space_critical_gives_the_same_answer(build):
    case = build()
    result = case.solve(space_critical=True)
    case.check(result)
    assert result.fun == pytest.approx(case.solve().fun, rel=1e-11)


def test_space_critical_keeps_few_vectors():
    import tracemalloc

    n = 40_000
    case = cases.Case(cases.laplacian(200, 2, 1.0), cases.noise(n), 3, 0.01)
    solver, peaks = case.solver(), []
    for critical in (True, False):
        tracemalloc.start()
        result = solver.solve(case.c, 3, case.sigma, space_critical=critical)
        peaks.append(tracemalloc.get_traced_memory()[1] / (8 * n))
        tracemalloc.stop()
        case.check(result)
    assert peaks[0] < 12 < 30 < peaks[1]


def test_callback_can_stop_the_solve():
    def stop(step):
        raise StopIteration

    result = HARD.solve(callback=stop)
    assert (result.success, result.status, result.nit) == (False, rqs.Status.STOPPED, 1)
    assert np.isfinite(result.x).all()


def test_disp_prints_a_line_for_each_iteration(capsys):
    result = EASY.solve(disp=True, method="taylor")
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.split()[0].isdigit() for line in lines) == result.nit
    assert result.message in lines[-1]
    EASY.solve()
    assert not capsys.readouterr().out


def test_show_config(capsys):
    rqs.show_config()
    printed = capsys.readouterr().out
    assert all(word in printed for word in (rqs.__version__, "OpenMP", "threads", "qdldl: qdldl"))
