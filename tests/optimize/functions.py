"""Functions that several files of tests minimise."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import BFGS, SR1
from scipy.sparse.linalg import aslinearoperator


def wells(x):
    """Coupled double wells. 0 is a saddle, and the minimum is 0, at all 1 or all -1."""
    return np.sum((x**2 - 1) ** 2) / 4 + np.sum(np.diff(x) ** 2) / 2


def wells_jac(x):
    return x**3 - x - np.diff(np.diff(x), prepend=0, append=0)


def wells_hess(x):
    links = np.ones(len(x) - 1)
    diagonal = 3 * x**2 - 1 + np.r_[links, 0] + np.r_[0, links]
    return sp.diags_array([-links, diagonal, -links], offsets=[-1, 0, 1])


def hessians(dense):
    """Makers of the keywords for each kind of Hessian."""
    return {
        "dense": lambda: {"hess": dense},
        "sparse": lambda: {"hess": lambda x: sp.csr_array(dense(x))},
        "operator": lambda: {"hess": lambda x: aslinearoperator(dense(x))},
        "hessp": lambda: {"hess": None, "hessp": lambda x, v: dense(x) @ v},
        "2-point": lambda: {"hess": "2-point"},
        "3-point": lambda: {"hess": "3-point"},
        "cs": lambda: {"hess": "cs"},
        "default": lambda: {"hess": None},
        "BFGS": lambda: {"hess": BFGS()},
        "SR1": lambda: {"hess": SR1()},
    }
