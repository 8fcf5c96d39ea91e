"""Solves where SciPy warns at each sparse matrix, as it does after version 1.18."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys, warnings
import scipy.sparse as sp

def deprecate(kind):
    def __init__(self, *args, **options):
        frame, level = sys._getframe(1), 2
        while frame.f_globals["__name__"].startswith("scipy."):
            frame, level = frame.f_back, level + 1
        message = f"{kind.__name__} is being replaced by an array."
        warnings.warn(message, DeprecationWarning, stacklevel=level)
        original(self, *args, **options)
    original, kind.__init__ = kind.__init__, __init__

for kind in sp.csc_matrix, sp.csr_matrix, sp.coo_matrix, sp.dia_matrix:
    deprecate(kind)

import cases, numpy as np
H, c = cases.laplacian(50, 2, 1.0), cases.noise(2500)
A = sp.eye_array(1000, 2500, format="csr") + sp.eye_array(1000, 2500, k=7, format="csr")
for name in filter(cases.is_installed, ["qdldl", "cholmod", "feral"]):
    for rows in None, sp.vstack([A, A[:1]]):
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)
            result = cases.Case(H, c, A=rows).solve(definite_linear_solver=name, method="taylor")
            assert result.success and result.factorizations
            try:
                sp.csc_matrix((1, 1))
            except DeprecationWarning:
                continue
            sys.exit("the user's own matrices must still warn")
"""


def test_no_warning_of_ours_or_of_a_linear_solver_reaches_the_user():
    command, support = [sys.executable, "-c", SCRIPT], Path(__file__).parents[1] / "support"
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=support)
    assert done.returncode == 0, done.stderr
