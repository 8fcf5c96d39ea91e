"""The keywords of specification files, and the syntax of their values."""

import contextlib
import dataclasses
import math
import re
from typing import Any

from ._control import Control, IRControl, SLSControl
from ._options import SOLVER_NAMES

_LONGEST_VALUE = 30
_INTEGER = re.compile(r"[+-]?[0-9]+")
# In Fortran, a signed exponent needs no letter.
_REAL = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:(?:[deq]|(?=[+-]))([+-]?[0-9]+))?")
# Text in quotes, the one name with a blank in it, or a word.
_FIRST = re.compile(r"""(?:".*?"|'.*?'|mkl pardiso)(?!\S)|\S*""", re.IGNORECASE)
_SPLIT_NUMBER = re.compile(r"[+-]?\d{1,3}(\s\d{3})+(\.\d*)?|\S+\s+[deq]\s*[+-]?\d+", re.IGNORECASE)
_TRUE = ("", "on", "true", ".true.", "t", "yes", "y")
_FALSE = ("off", "false", ".false.", "f", "no", "n")

# A control that is in none of these tables has its own name as keyword, with hyphens.
_COMMON = {
    "error": "error-printout-device",
    "out": "printout-device",
    "prefix": "output-line-prefix",
}
_RQS = {
    "problem": "problem-device",
    "dense_factorization": "use-dense-factorization",
    "new_h": "has-h-changed",
    "new_m": "has-m-changed",
    "new_a": "has-a-changed",
    "max_factorizations": "factorization-limit",
    "inverse_itmax": "inverse-iteration-limit",
    "taylor_max_degree": "max-degree-taylor-approximant",
    "lower": "lower-bound-on-multiplier",
    "upper": "upper-bound-on-multiplier",
    "stop_normal": "stop-normal-case",
    "stop_hard": "stop-hard-case",
    "start_invit_tol": "start-inverse-iteration-tolerance",
    "start_invitmax_tol": "start-max-inverse-iteration-tolerance",
    "initialize_approx_eigenvector": "initialize-approximate-eigenvector",
    "symmetric_linear_solver": "symmetric-linear-equation-solver",
    "definite_linear_solver": "definite-linear-equation-solver",
}
_SLS = {
    "warning": "warning-printout-device",
    "statistics": "statistics-printout-device",
    "bits": "architecture-bits",
    "block_size_kernel": "block-size-for-kernel",
    "block_size_elimination": "block-size-for-elimination",
    "blas_block_size_factorize": "blas-block-for-size-factorize",
    "blas_block_size_solve": "blas-block-size-for-solve",
    "node_amalgamation": "node-amalgamation-tolerance",
    "min_real_factor_size": "minimum-real-factor-size",
    "min_integer_factor_size": "minimum-integer-factor-size",
    "max_real_factor_size": "maximum-real-factor-size",
    "max_integer_factor_size": "maximum-integer-factor-size",
    "max_in_core_store": "maximum-in-core-store",
    "row_search_indefinite": "pivot-row-search-when-indefinite",
}
_IR = {"itref_max": "maximum-refinements"}
# GALAHAD's library knows only these spellings of three SLS keywords. Both kinds are read.
_SLS_IRREGULAR = {
    "block-size-for--elimination": "block-size-for-elimination",
    "possibly-use-multiple-rhs": "multiple-rhs",
    "scale_maxit": "scale-maxit",
}


def _table(kind: Any, renamed: dict[str, str]) -> dict[str, dataclasses.Field[Any]]:
    return {
        (_COMMON | renamed).get(field.name, field.name.replace("_", "-")): field
        for field in dataclasses.fields(kind)
        if field.default is not dataclasses.MISSING
    }


KEYWORDS = {
    "RQS": _table(Control, _RQS),
    "SLS": _table(SLSControl, _SLS),
    "IR": _table(IRControl, _IR),
}
KEYWORDS["SLS"] |= {other: KEYWORDS["SLS"][usual] for other, usual in _SLS_IRREGULAR.items()}


def parse(field: dataclasses.Field[Any], text: str) -> bool | int | float | str:
    """The value at the start of `text`. A `ValueError` says what was expected."""
    with contextlib.suppress(ValueError):
        return _value(field, text)  # text in quotes may hold further quotes
    return _value(field, _FIRST.findall(text)[0])


def is_split_number(text: str) -> bool:
    """Whether the words read as one number, like ``1 000`` or ``1.0 D-3``."""
    return text[:1] in "+-.0123456789" and bool(_SPLIT_NUMBER.fullmatch(text))


def _value(field: dataclasses.Field[Any], text: str) -> bool | int | float | str:
    if len(text) > _LONGEST_VALUE:
        raise ValueError(f"at most {_LONGEST_VALUE} characters")
    word = text.lower()
    if isinstance(field.default, bool):
        if word not in _TRUE + _FALSE:
            raise ValueError("a logical value, such as YES or NO")
        return word in _TRUE
    if isinstance(field.default, int):
        if not _INTEGER.fullmatch(word):
            raise ValueError("an integer")
        return int(word)
    if isinstance(field.default, float):
        return _real(word)
    if field.name.endswith("_linear_solver"):
        return _choice(word, SOLVER_NAMES)
    return _choice(word, ("taylor", "auto")) if field.name == "method" else _string(text)


def _real(word: str) -> float:
    match = _REAL.fullmatch(word)
    if match and math.isfinite(value := float(f"{match[1]}e{match[2] or 0}")):
        return value
    raise ValueError("a finite number with a decimal point, such as 0.5 or 1.0D-12")


def _choice(word: str, choices: tuple[str, ...]) -> str:
    if (name := word.strip("'\"")) not in choices:
        raise ValueError(f"one of {', '.join(choices)}")
    return name


def _string(text: str) -> str:
    if not re.fullmatch(r"""".*"|'.*'|(?!["'])\S*""", text) or not text.isprintable():
        raise ValueError("one word, or text in quotes without ! or *")
    return text
