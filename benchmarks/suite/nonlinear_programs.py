"""Problems with general constraints, as keywords for `scipy.optimize.minimize`, and Ipopt."""

import functools
from typing import Any

import numpy as np
import scipy.optimize as so
import scipy.sparse as sp

from . import s2mpj

MAXITER = 500
# Small ones that are quick to evaluate.
CUTEST = """
    ALSOTAME AVGASA AVGASB BIGGSC4 BLOCKQP1 BLOCKQP2 BLOCKQP3 BLOWEYA BLOWEYB BLOWEYC BT1 BT10
    BT11 BT12 BT13 BT2 BT3 BT4 BT5 BT6 BT7 BT8 BT9 BURKEHAN BYRDSPHR CAMSHAPE CANTILVR CATENARY
    CB2 CB3 CHACONN1 CHACONN2 CONCON CONGIGMZ CRESC4 CSFI1 CSFI2 CVXQP1 DEGENLPA DEGENLPB DEMYMALO
    DIPIGRI DTOC3 DTOC4 DTOC5 EIGENA2 EIGENACO EIGENB2 EIGENBCO EIGMAXA EIGMINA EXPFITA EXTRASIM
    FERRISDC FLETCHER FLT GENHS28 GIGOMEZ1 GIGOMEZ2 GIGOMEZ3 GILBERT HAGER1 HAGER2 HAGER3 HAGER4
    HAIFAS HANGING HATFLDH HIMMELP2 HIMMELP3 HIMMELP4 HIMMELP5 HIMMELP6 HONG HS10 HS100 HS100LNP
    HS100MOD HS101 HS102 HS103 HS104 HS107 HS108 HS109 HS11 HS111 HS112 HS113 HS117 HS118 HS12
    HS13 HS14 HS15 HS16 HS17 HS18 HS19 HS20 HS21 HS21MOD HS22 HS23 HS24 HS26 HS268 HS27 HS28 HS29
    HS30 HS31 HS32 HS33 HS34 HS35 HS35I HS35MOD HS36 HS37 HS39 HS40 HS41 HS42 HS43 HS44 HS44NEW
    HS46 HS47 HS48 HS49 HS50 HS51 HS52 HS53 HS54 HS55 HS56 HS57 HS59 HS6 HS60 HS61 HS62 HS63 HS64
    HS65 HS66 HS67 HS68 HS69 HS7 HS71 HS72 HS73 HS74 HS75 HS76 HS76I HS77 HS78 HS79 HS80 HS81 HS83
    HS84 HS86 HS9 HS93 HS95 HS96 HS97 HS98 HS99 HUBFIT HUESTIS HUESmMOD JANNSON4 KIWCRESC LEWISPOL
    LIN LOOTSMA LOTSCHD LSNNODOC LSQFIT LUKVLE1 LUKVLE10 LUKVLE12 LUKVLE16 LUKVLE2 LUKVLE3 LUKVLE5
    LUKVLE6 LUKVLE7 LUKVLE9 LUKVLI10 LUKVLI11 LUKVLI12 LUKVLI13 LUKVLI7 MADSEN MADSSCHJ MAKELA1
    MAKELA2 MAKELA3 MAKELA4 MANNE MARATOS MATRIX2 MCONCON MIFFLIN1 MIFFLIN2 MINMAXRB MINPERM
    MISTAKE MWRIGHT ODFITS PENTAGON POLAK1 POLAK4 POLAK5 POLAK6 READING3 READING4 READING5
    READING9 RK23 ROBOT ROSENMMX ROSEPETAL S268 S316m322 SIMPLLPA SIMPLLPB SOSQP1 SOSQP2 SREADIN3
    STANCMIN STREGNE SUPERSIM SVANBERG SYNTHES1 SYNTHES2 SYNTHES3 TAME TENBARS1 TRUSPYR1 TRUSPYR2
    TRYmB TWOBARS WACHBIEG WOMFLET ZECEVIC2 ZECEVIC3 ZECEVIC4 ZY2
"""


def ipopt(
    fun: Any, x0: Any, jac: Any, hess: Any, bounds: Any, constraints: Any
) -> so.OptimizeResult:
    """Ipopt with its defaults. The patterns of the derivatives come from a random point."""
    import cyipopt

    rng, n = np.random.default_rng(0), len(x0)
    parts = [as_nonlinear(c) for c in constraints]
    sizes = [len(part.fun(x0)) for part in parts]
    lower, upper = (
        np.concatenate(
            [np.broadcast_to(getattr(p, side), m) for p, m in zip(parts, sizes, strict=False)]
        )
        for side in ("lb", "ub")
    )

    def J(x: np.ndarray) -> Any:
        return sp.vstack([sp.csr_array(part.jac(x)) for part in parts], format="csr")

    def H(x: np.ndarray, y: np.ndarray, weight: float) -> Any:
        terms = (
            part.hess(x, v)
            for part, v in zip(parts, np.split(y, np.cumsum(sizes)), strict=False)
            if part.hess
        )
        return sum(map(sp.csr_array, terms), weight * sp.csr_array(hess(x)))

    somewhere = x0 + 0.01 * rng.random(n)
    rows = np.ones((len(lower), n)) if n <= 100 else abs(J(somewhere))
    pairs = np.ones((n, n)) if n <= 100 else abs(H(somewhere, rng.random(len(lower)), 1.0))
    rows, pairs, calls = sp.coo_array(rows).coords, sp.coo_array(sp.tril(pairs)).coords, []

    class Model:
        objective = staticmethod(lambda x: calls.append(1) or fun(x))
        gradient = staticmethod(jac)
        constraints = staticmethod(lambda x: np.concatenate([part.fun(x) for part in parts]))
        jacobian, jacobianstructure = staticmethod(lambda x: J(x)[rows]), staticmethod(lambda: rows)
        hessian, hessianstructure = (
            staticmethod(lambda *a: H(*a)[pairs]),
            staticmethod(lambda: pairs),
        )

    box = (np.broadcast_to(side, n) for side in (bounds.lb, bounds.ub))
    problem = cyipopt.Problem(n, len(lower), Model(), *box, lower, upper)
    settings = {"print_level": 0, "sb": "yes", "max_iter": MAXITER}
    for option in (settings | {"honor_original_bounds": "no"}).items():
        problem.add_option(*option)
    x, info = problem.solve(x0)
    return so.OptimizeResult(x=x, success=info["status"] in (0, 1), nfev=len(calls))


def as_nonlinear(c: so.LinearConstraint | so.NonlinearConstraint) -> so.NonlinearConstraint:
    if isinstance(c, so.LinearConstraint):
        c = so.NonlinearConstraint(c.A.__matmul__, c.lb, c.ub, lambda x, A=c.A: A)
        c.hess = None
    return c


def cutest(name: str) -> dict:
    q = s2mpj.load(name)
    objective = functools.lru_cache(4)(lambda x: q.fgHx(np.array(x)[:, None]))
    limits = functools.lru_cache(4)(lambda x: q.cJHx(np.array(x)[:, None]))
    lower, upper, linear = np.ravel(q.clower), np.ravel(q.cupper), np.zeros(q.m, bool)
    linear[np.array(getattr(q, "lincons", []), int)] = True
    x0, constraints, rest = np.ravel(q.x0).astype(float), [], np.flatnonzero(~linear)
    if linear.any():
        v, J, _ = limits(tuple(x0))
        A = J.toarray()[linear]
        shift = np.ravel(v)[linear] - A @ x0
        constraints.append(so.LinearConstraint(A, lower[linear] - shift, upper[linear] - shift))
    if len(rest):
        constraints.append(
            so.NonlinearConstraint(
                lambda x: np.ravel(q.cx(x[:, None]))[rest],
                lower[rest],
                upper[rest],
                lambda x: limits(tuple(x))[1].toarray()[rest],
                lambda x, y: sum(
                    w * limits(tuple(x))[2][i].toarray() for w, i in zip(y, rest, strict=False)
                ),
            )
        )
    return dict(
        fun=lambda x: float(np.ravel(q.fx(x[:, None]))[0]),
        x0=np.clip(x0, np.ravel(q.xlower), np.ravel(q.xupper)),
        jac=lambda x: np.ravel(objective(tuple(x))[1]).astype(float),
        hess=lambda x: sp.csr_array(objective(tuple(x))[2]).toarray(),
        bounds=so.Bounds(np.ravel(q.xlower), np.ravel(q.xupper)),
        constraints=constraints,
    )


def _second_difference(n: int) -> sp.csr_array:
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def _heating(rng: np.random.Generator, side: int = 100) -> dict:
    """Limited heat sources steer a plate that radiates, and that may not grow too hot."""
    L, n = (
        sp.kronsum(_second_difference(side), _second_difference(side), "csr") * side**2 / 100,
        side**2,
    )
    u, v = np.indices((side, side)).reshape(2, -1) / side
    goal, weights = (
        np.r_[1 + np.sin(rng.uniform(5, 7) * u) * np.cos(5 * v), np.zeros(n)],
        np.repeat([1, 0.01], n),
    )
    law = so.NonlinearConstraint(
        lambda x: L @ x[:n] + x[:n] ** 3 - x[n:],
        0,
        0,
        lambda x: sp.hstack([L + sp.diags_array(3 * x[:n] ** 2), -sp.eye_array(n)], format="csr"),
        lambda x, y: sp.diags_array(np.r_[6 * x[:n] * y, np.zeros(n)], format="csr"),
    )
    box = so.Bounds(np.repeat([-np.inf, 0], n), np.repeat([1.4, 4], n))
    return _tracking(weights, goal) | dict(x0=np.full(2 * n, 0.5), bounds=box, constraints=[law])


def _tracking(weights: np.ndarray, goal: np.ndarray) -> dict:
    H = sp.diags_array(weights, format="csr")
    return dict(
        fun=lambda x: weights @ (x - goal) ** 2 / 2,
        jac=lambda x: weights * (x - goal),
        hess=lambda x: H,
    )


def _pendulum(rng: np.random.Generator, k: int = 4000) -> dict:
    """Angles, rates and limited torques that swing a pendulum up."""
    h, now, one = 6 / k, sp.eye_array(k - 1, k), sp.eye_array(k - 1, k, k=1)
    rate = (one - now) / h
    law = so.NonlinearConstraint(
        lambda x: np.r_[
            rate @ x[:k] - one @ x[k : 2 * k],
            rate @ x[k : 2 * k] + now @ (np.sin(x[:k]) - x[2 * k :]),
        ],
        0,
        0,
        lambda x: sp.block_array(
            [[rate, -one, None], [now @ sp.diags_array(np.cos(x[:k])), rate, -now]], format="csr"
        ),
        lambda x, y: sp.diags_array(
            np.r_[-np.sin(x[: k - 1]) * y[k - 1 :], np.zeros(2 * k + 1)], format="csr"
        ),
    )
    upper = np.repeat([np.inf, np.inf, rng.uniform(1.1, 1.3)], k)
    upper[[0, k]] = 0
    tracking = _tracking(np.repeat([1, 0.1, 0.1], k), np.repeat([np.pi, 0, 0], k))
    return tracking | dict(x0=np.zeros(3 * k), bounds=so.Bounds(-upper, upper), constraints=[law])


def _fractions(rng: np.random.Generator, n: int = 20_000) -> dict:
    """Smooth fractions that cannot be negative and sum to 1 in each group of four."""
    H = sp.csr_array(sp.kron(_second_difference(n // 4), sp.eye_array(4)) + 0.1 * sp.eye_array(n))
    c, sums = rng.normal(size=n), sp.csr_array(sp.kron(sp.eye_array(n // 4), np.ones((1, 4))))
    return dict(
        fun=lambda x: x @ (H @ x) / 2 + c @ x,
        jac=lambda x: H @ x + c,
        hess=lambda x: H,
        x0=np.full(n, 0.25),
        bounds=so.Bounds(0, np.inf),
        constraints=[so.LinearConstraint(sums, 1, 1)],
    )


def _path(rng: np.random.Generator, k: int = 3000) -> dict:
    """A smooth track in the plane whose links may not exceed a length."""
    D, seen = (
        sp.csr_array(sp.eye_array(k - 1, k, k=1) - sp.eye_array(k - 1, k)),
        rng.normal(size=(2, k)).cumsum(1),
    )
    links = so.NonlinearConstraint(
        lambda x: (D @ x[:k]) ** 2 + (D @ x[k:]) ** 2,
        -np.inf,
        0.25,
        lambda x: sp.hstack(
            [sp.diags_array(2 * (D @ half)) @ D for half in (x[:k], x[k:])], format="csr"
        ),
        lambda x, y: sp.kron(sp.eye_array(2), D.T @ sp.diags_array(2 * y) @ D, format="csr"),
    )
    return _tracking(np.ones(2 * k), seen.ravel()) | dict(
        x0=seen.ravel(), bounds=so.Bounds(), constraints=[links]
    )


LARGE = {build.__name__[1:]: build for build in (_heating, _pendulum, _fractions, _path)}
