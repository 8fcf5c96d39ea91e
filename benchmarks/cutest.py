"""Counts the CUTEst problems that arc and trust_region solve, beside SciPy's methods.

    python benchmarks/cutest.py [--bounds] [--ours] [NAME ...]

A problem is solved if x lies within its bounds and the norm of the projected gradient there is at
most 1e-5, within 500 iterations, or 5,000 without a Hessian. Evaluations of f are the geometric
mean of the ratio to the first peer's, over the problems that both solve.
"""

import argparse
import functools
import statistics
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize
from suite import s2mpj
from suite.report import print_table

from rqs.optimize import arc, trust_region

GTOL = 1e-5
NEWTON = {"gtol": GTOL, "maxiter": 500}
OPTIONS = {
    "L-BFGS-B": {"gtol": GTOL / 10, "ftol": 0, "maxiter": 5000},
    "TNC": {"gtol": GTOL / 10, "ftol": 0, "xtol": 0, "maxfun": 5000},
}
FREE = """
    ALLINITU BEALE BIGGS6 BOXBODLS BRKMCC BROYDN3DLS CHNROSNB CHNRSNBM CLIFF CLUSTERLS CRAGGLVY
    CUBE CURLY10 CYCLOOCFLS DANWOODLS DENSCHNA DENSCHNC DENSCHND DENSCHNE DENSCHNF DEVGLA1
    DEVGLA2 DIXMAANB DIXMAANC DIXMAANG DIXMAANI1 DIXMAANJ DIXMAANK DIXMAANN DIXMAANP DIXON3DQ
    DQRTIC EG2 EIGENBLS EXPFIT FLETBV3M FREUROTH HATFLDD HATFLDE HELIX HILBERTB HIMMELBCLS
    HIMMELBG HIMMELBH HUMPS INTEQNELS KOWOSB KSSLS LIARWHD LOGHAIRY LSC1LS LSC2LS MARATOSB
    MEXHAT MGH09LS MISRA1ALS MISRA1BLS MODBEALE MOREBV NONCVXU2 PALMER2C PALMER5C PALMER6C
    PALMER7C PALMER8C PENALTY1 POWELLBSLS POWELLSQLS RAT42LS RECIPELS ROSENBR ROSENBRTU S308
    SCHMVETT SINEVAL SINQUAD2 SISSER SPARSQUR SPIN2LS SSI TOINTGSS TQUARTIC TRIDIA TRIGON1
    VARDIM VAREIGVL
"""
BOUNDED = """
    AIRCRFTB BIGGS3 BIGGSB1 BQP1VAR CAMEL6 CHEBYQAD CHENHARK DEGTRID2 DEGTRID DGOSPEC DIAGIQB
    DIAGIQE DIAGIQT DIAGPQB DIAGPQE DIAGPQT EG1 EXP2B HATFLDA HATFLDB HIMMELP1 HS1 HS2 HS4
    JNLBRNGA JNLBRNGB LEVYMONT5 LEVYMONT7 LEVYMONT9 LEVYMONT LMINSURF MCCORMCK MDHOLE n3PK
    NCVXBQP1 NCVXBQP2 NCVXBQP3 NOBNDTOR PALMER5E PALMER8A PALMER8E PENTDI PFIT1LS PFIT2LS
    PFIT3LS PFIT4LS PRICE3B PRICE4B PSPDOC QRTQUAD QUDLIN SCOND1LS SIM2BQP SINEALI TORSION1
    TORSION3 TORSION5 TORSIONA TORSIONC TORSIONE WAYSEA1B WAYSEA2B WEEDS YFIT
"""


def evaluations(name: str, method: Any, bounded: bool) -> int | None:
    """The number of evaluations of f, or None if the problem was not solved."""
    problem = s2mpj.load(name)
    lower, upper = map(np.ravel, (problem.xlower, problem.xupper)) if bounded else (-np.inf, np.inf)

    @functools.lru_cache(maxsize=4)
    def derivatives(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        _, gradient, hessian = problem.fgHx(np.array(point)[:, None])
        return np.ravel(gradient).astype(float), sp.csr_array(hessian).toarray()

    try:
        result = minimize(
            lambda x: float(np.ravel(problem.fx(x[:, None]))[0]),
            np.clip(np.ravel(problem.x0).astype(float), lower, upper),
            jac=lambda x: derivatives(tuple(x))[0],
            hess=lambda x: derivatives(tuple(x))[1],
            method=method,
            bounds=Bounds(lower, upper) if bounded else None,
            options=OPTIONS.get(method, NEWTON),
        )
    except (ArithmeticError, ValueError):
        return None
    x = result.x
    projected = np.clip(derivatives(tuple(x))[0], x - upper, x - lower)
    inside = np.all((lower <= x) & (x <= upper))
    return result.nfev if inside and np.linalg.norm(projected) <= GTOL else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="any of S2MPJ's problems")
    parser.add_argument("--bounds", action="store_true", help="the problems with bounds")
    parser.add_argument("--ours", action="store_true", help="compare with trust_region, not SciPy")
    given = parser.parse_args()
    names = given.names or (BOUNDED if given.bounds else FREE).split()
    peers = list(OPTIONS) if given.bounds else ["trust-exact", "trust-krylov", "trust-ncg"]
    methods = {} if given.ours else {peer: peer for peer in peers}
    methods |= {"trust_region": trust_region, "arc": arc}
    warnings.simplefilter("ignore")  # the problems overflow, and some peers ignore `hess`

    rows, first = [["Method", f"Solved, of {len(names)}", "Evaluations", "Their mean"]], None
    for label, method in methods.items():
        counts = {name: evaluations(name, method, given.bounds) for name in names}
        solved = {name: count for name, count in counts.items() if count}
        print(f"{label} leaves unsolved:", *sorted(counts.keys() - solved.keys()), flush=True)
        first = solved if first is None else first
        ratios = [solved[name] / first[name] for name in solved.keys() & first.keys()]
        ratio, mean = (statistics.geometric_mean(v or [np.nan]) for v in (ratios, solved.values()))
        rows.append([f"``{label}``", str(len(solved)), f"{ratio:.2f}", f"{mean:.1f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
