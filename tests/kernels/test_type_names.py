"""No two types share a name, be they Python's or the kernels'. `rqs.galahad` has GALAHAD's."""

import re
from collections import defaultdict
from pathlib import Path

TYPE = re.compile(
    r"^\s*(?:class|(?:cdef|cpdef|ctypedef) (?:class|struct|enum|fused)) (\w+)[:(]", re.M
)
PACKAGE = Path(__file__).parents[2] / "rqs"


def test_no_two_types_share_a_name():
    places = defaultdict(list)
    for path in PACKAGE.rglob("*"):
        if path.suffix in (".py", ".pyx", ".pxi") and "galahad" not in path.parts:
            for name in TYPE.findall(path.read_text(encoding="utf-8")):
                places[name].append(path.relative_to(PACKAGE).as_posix())
    assert {"Solver", "Matrix", "Tridiagonal", "Storage"} <= places.keys()
    assert {name: paths for name, paths in places.items() if paths[1:]} == {}
