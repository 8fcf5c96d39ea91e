"""SciPy's deprecation of `csc_matrix`, which qdldl and scikit-sparse 0.4 still need.

qdldl makes one itself, whatever it is given, and SciPy lays the warning at our call. The user can
do nothing about it, and with warnings as errors it would end the solve.
"""

import warnings

import scipy.sparse as sp


def _is_deprecated() -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if hasattr(sp, "csc_matrix"):
            sp.csc_matrix((1, 1))
    return bool(caught)


_DEPRECATED = _is_deprecated()


def allow_spmatrix() -> None:
    """Silence that warning for our own modules. Call this before each use of those libraries.

    `catch_warnings` is not thread-safe, and a filter set once would be lost inside the user's.
    """
    if _DEPRECATED:
        message, modules = r"(?s).*(csc_matrix|spmatrix)", r"rqs\._"
        warnings.filterwarnings("ignore", message, DeprecationWarning, modules)
