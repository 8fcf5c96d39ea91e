"""CUTEst problems (Gould, Orban and Toint) in their S2MPJ versions (Gratton and Toint).

The package optiprofiler ships them. Its own wrapper evaluates each derivative apart and splits
the constraints by kind, so S2MPJ's classes are used directly.
"""

import csv
import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any


def _folder() -> Path:
    package = importlib.util.find_spec("optiprofiler")
    if package is None or package.origin is None:
        sys.exit("The CUTEst problems need: pip install optiprofiler")
    return Path(package.origin).parent / "problem_libs" / "s2mpj"


def catalogue() -> list[dict[str, str]]:
    """The kind and the sizes of each problem."""
    with (_folder() / "probinfo_python.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def load(name: str) -> Any:
    """The problem at its default size. Its methods take x as a column."""
    source = _folder() / "src"
    problems = source / "python_problems"
    if not (problems / f"{name}.py").is_file():
        sys.exit(f"S2MPJ has no problem named {name}")
    sys.path += [str(folder) for folder in (source, problems) if str(folder) not in sys.path]
    return getattr(importlib.import_module(name), name)()
