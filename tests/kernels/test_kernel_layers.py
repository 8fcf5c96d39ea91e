"""The check that holds the kernels to their layers."""

import pytest

pytest.importorskip("Cython")
from check_kernels import faults

LOW = "# Low.\n\ncdef enum:\n    ONE = 1\n\ncdef double half(double x):\n    return x / 2\n"
HIGH = """# High.
#
# Uses: base/low

cdef struct Box:
    double side

cdef double RATIO = 3

cdef class Thing:
    pass

cdef double quarter(double x):
    return half(half(x))
"""


@pytest.fixture
def check(tmp_path):
    def run(low=LOW, high=HIGH, order=("base/low", "dense/high"), write=False):
        for name, text in {"base/imports": "", "base/low": low, "dense/high": high}.items():
            path = tmp_path / "_kernels" / f"{name}.pxi"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        includes = "".join(f'include "_kernels/{name}.pxi"\n' for name in order)
        (tmp_path / "_core.pyx").write_text(includes)
        return faults(tmp_path, write)

    return run


def test_a_kernel_may_use_those_below_it(check):
    assert check() == []


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("quarter", "def f(x):\n    return quarter(x)"),
        ("quarter", "def f():\n    g(<void*>quarter)"),
        ("RATIO", "cdef double TWICE = 2 * RATIO"),
        ("RATIO", "def f():\n    global RATIO\n    RATIO = 1"),
        ("Box", "cdef void f(const Box* box):\n    pass"),
        ("Box", "cdef double f(void* job):\n    return (<Box*>job).side"),
        ("Box", "cdef struct Crate:\n    Box box"),
        ("Thing", "def f(Thing thing):\n    pass"),
        ("Thing", "cdef class Other(Thing):\n    pass"),
    ],
)
def test_a_kernel_that_reaches_upward_fails(check, name, code):
    assert f"base/low reaches up to dense/high: {name}" in check(f"{LOW}\n{code}\n")


@pytest.mark.parametrize(
    "code",
    [
        "def f(quarter):\n    return quarter",
        "def f():\n    cdef double quarter = 1\n    return quarter",
        "def f(x):\n    for quarter in x:\n        print(quarter, x.RATIO)",
        "cdef struct Clock:\n    int quarter",
    ],
)
def test_variables_and_fields_are_no_uses(check, code):
    assert check(f"{LOW}\n{code}\n") == []


def test_the_includes_must_follow_the_layers(check):
    assert any("order of LAYERS" in line for line in check(order=("dense/high", "base/low")))
    assert check(order=["base/low"]) == ["no module includes dense/high"]


def test_uses_must_be_declared_and_can_be_written(check, tmp_path):
    silent = HIGH.replace("#\n# Uses: base/low\n", "")
    assert check(high=silent) == ["dense/high must declare '# Uses: base/low'; try --write"]
    assert check(high=silent, write=True) == []
    assert (tmp_path / "_kernels/dense/high.pxi").read_text() == HIGH
