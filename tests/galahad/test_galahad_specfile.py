"""Specification files."""

import codecs
import dataclasses
import io
from operator import attrgetter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rqs.galahad import Control, IRControl, SLSControl, read_specfile

CLEAN = """\
print-level 9, in a title
BEGIN TRS
  print-level 7
  unheard-of 1
END
BEGIN RQS SPECIFICATION
! réglé à Orléans
  * factorization-limit 1

  Print-Level 1 ! 25 °C
  stop-normal-case 1.0D-9*tight
  space-critical
  output-line-prefix "Ab c"
END RQS SPECIFICATION
begin sls
  relative-pivot-tolerance 0.25
  ordering 1
end sls
BEGIN IR
  maximum-refinements 3
END IR
"""
EXPECTED = Control(
    print_level=1,
    stop_normal=1e-9,
    space_critical=True,
    prefix='"Ab c"',
    SLS_control=SLSControl(relative_pivot_tolerance=0.25, ordering=1),
    IR_control=IRControl(itref_max=3),
)


def read(device):
    control = Control()
    return control, read_specfile(control, device)


def section(*lines, name="RQS"):
    rest = [] if name == "RQS" else ["BEGIN RQS", "END"]
    return read(io.StringIO("\n".join([f"BEGIN {name}", *lines, "END", *rest])))


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("error-printout-device 7", "error", 7),
        ("printout-device -1", "out", -1),
        ("problem-device 30", "problem", 30),
        ("print-level +2", "print_level", 2),
        ("use-dense-factorization 1", "dense_factorization", 1),
        ("has-h-changed 0", "new_h", 0),
        ("has-M-changed 1", "new_m", 1),
        ("has-a-changed 0", "new_a", 0),
        ("factorization-limit 12", "max_factorizations", 12),
        ("inverse-iteration-limit 5", "inverse_itmax", 5),
        ("max-degree-taylor-approximant 1", "taylor_max_degree", 1),
        ("initial-multiplier 3", "initial_multiplier", 3.0),
        ("lower-bound-on-multiplier -1.0D+300", "lower", -1e300),
        ("upper-bound-on-multiplier 5.", "upper", 5.0),
        ("stop-normal-case 1.0d-12", "stop_normal", 1e-12),
        ("stop-hard-case 2.5-3", "stop_hard", 2.5e-3),
        ("start-inverse-iteration-tolerance .25", "start_invit_tol", 0.25),
        ("start-max-inverse-iteration-tolerance 2E0", "start_invitmax_tol", 2.0),
        ("use-initial-multiplier .TRUE.", "use_initial_multiplier", True),
        ("initialize-approximate-eigenvector no", "initialize_approx_eigenvector", False),
        ("space-critical ON", "space_critical", True),
        ("deallocate-error-fatal", "deallocate_error_fatal", True),
        ("symmetric-linear-equation-solver MA57", "symmetric_linear_solver", "ma57"),
        ("definite-linear-equation-solver qdldl", "definite_linear_solver", "qdldl"),
        ("problem-file Dump.data", "problem_file", "Dump.data"),
        ("output-line-prefix '{0.x}%n'", "prefix", "'{0.x}%n'"),
        ("method AUTO", "method", "auto"),
    ],
)
def test_each_keyword_sets_its_control_alone(line, name, value):
    assert section(line) == (Control(**{name: value}), [])
    if " " in line:
        remark = "  (2 was the value in the runs of last year)"
        assert section(line + remark) == (Control(**{name: value}), [])


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("print-level 1 2", "print_level", 1),
        ("print-level 3\tprint-level 4", "print_level", 3),
        ("output-line-prefix two words", "prefix", "two"),
        ('output-line-prefix "Ab c" for the log', "prefix", '"Ab c"'),
        ('output-line-prefix "a "b" c"', "prefix", '"a "b" c"'),
        ("definite-linear-equation-solver MKL pardiso", "definite_linear_solver", "mkl pardiso"),
        ("definite-linear-equation-solver mkl pardiso 2", "definite_linear_solver", "mkl pardiso"),
    ],
)
def test_where_a_value_ends(line, name, value):
    assert section(line) == (Control(**{name: value}), [])


@pytest.mark.parametrize("text", ["1 000", "1\xa0000.5", "1.0 D-3", "1 e 3"])
def test_a_number_split_by_a_blank_warns(text):
    control, (fault,) = section(f"initial-multiplier {text}")
    assert control == Control(initial_multiplier=1.0)
    assert fault.startswith("line 2: warning: initial-multiplier takes only the first word")


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("max-iterative-refinements 2", "SLS_control.max_iterative_refinements", 2),
        ("acceptable-residual-relative 1D-9", "SLS_control.acceptable_residual_relative", 1e-9),
        ("out-of-core-real-work-file", "SLS_control.out_of_core_real_work_file", ""),
        ("acceptable-residual-relative 1D-9", "IR_control.acceptable_residual_relative", 1e-9),
        ("block-size-for--elimination 8", "SLS_control.block_size_elimination", 8),
        ("block-size-for-elimination 8", "SLS_control.block_size_elimination", 8),
        ("possibly-use-multiple-rhs no", "SLS_control.multiple_rhs", False),
        ("multiple-rhs no", "SLS_control.multiple_rhs", False),
        ("SCALE_MAXIT 4", "SLS_control.scale_maxit", 4),
        ("scale-maxit 4", "SLS_control.scale_maxit", 4),
        ("print-level 2", "IR_control.print_level", 2),
    ],
)
def test_other_sections(line, name, value):
    control, faults = section(line, name=name.split("_")[0])
    assert (attrgetter(name)(control), faults) == (value, [])


def test_logical_values():
    for word in ["", "ON", "TRUE", ".TRUE.", "T", "YES", "y"]:
        assert section(f"space-critical {word}")[0].space_critical is True
    for word in ["OFF", "NO", "N", "FALSE", ".false.", "F"]:
        assert section("space-critical", f"space-critical {word}")[0].space_critical is False


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "latin-1", "cp850", "utf-32")),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        codecs.BOM_UTF8 + CLEAN[CLEAN.index("BEGIN RQS") :].encode("latin-1"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("  ", "\t").replace(" 1", "\t1").encode(),
        CLEAN.replace("Orléans", "… print-level 5").encode("cp1252"),
        CLEAN.removesuffix(" IR\n").encode() + b"\x1a",
    ],
    ids=lambda content: str(len(content)),
)
def test_a_file_reads_the_same_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "RQS.SPC").write_bytes(content)
    assert read(path) == read(str(path)) == (EXPECTED, [])
    for mode in ("rb", "r"):
        with open(path, mode) as file:
            assert read(file) == (EXPECTED, [])


def test_an_open_file_is_rewound_and_left_open():
    file = io.StringIO(CLEAN)
    file.readlines()
    assert read(file) == (EXPECTED, [])
    assert file.read() == CLEAN


@pytest.mark.parametrize(
    "line",
    [
        *(f"stop-hard-case {v}" for v in ("0,5", "0,5 x", "nan", "inf", "1D999", "1_0", "", "1/2")),
        *(f"print-level {v}" for v in ("1.5", "one", "", "3, 4", "\uff11", "= 1", "1" * 31)),
        "initial-multiplier __import__('os')",
        "space-critical maybe",
        "definite-linear-equation-solver abacus",
        "definite-linear-equation-solver",
        'output-line-prefix "stop!"',
        'output-line-prefix "two words',
        "space-critical (on) off",
    ],
)
def test_a_bad_value_is_reported_with_its_line_and_changes_nothing(line, capsys):
    control, (fault,) = section("has-h-changed 1", line, "has-m-changed 1")
    assert control == Control(new_h=1, new_m=1)
    assert fault.startswith("line 3: bad value")
    assert line.split()[0] in fault
    assert capsys.readouterr().out == f"RQS_read_specfile: {fault}\n"


def test_an_unknown_keyword_warns(capsys):
    control, faults = section("error-printout-device 0", "print-levels 1")
    assert control == Control(error=0)
    assert faults == ["line 3: warning: unknown RQS keyword 'print-levels'"]
    assert faults[0] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no BEGIN RQS"),
        ("BEGIN RQSX\nprint-level 1\nEND", "no BEGIN RQS"),
        ("\nBEGIN RQS\nstop-hard-case 1.0D-1", "line 2: the RQS section has no END"),
        ("BEGIN RQS\nprint-level 1\nBEGIN TRS\nprint-level 2\nEND", "no END"),
        ("BEGIN RQS\nEND\nBEGIN IR\nmaximum-refinements 5", "the IR section has no END"),
        ("BEGIN RQS\nEND\nBEGIN RQS\nprint-level 1\nEND", "line 3: a second RQS section"),
    ],
)
def test_faults_of_structure(text, words):
    control, (fault,) = read(io.StringIO(text))
    assert control == Control()
    assert words in fault


def test_unreadable_files(tmp_path):
    (closed := io.StringIO(CLEAN)).close()
    for device in (tmp_path / "absent.spc", tmp_path, closed, 5, None):
        control, (fault,) = read(device)
        assert control == Control()
        assert "cannot be read" in fault


def test_size_limit(tmp_path):
    (path := tmp_path / "RQS.SPC").write_bytes(CLEAN.encode().ljust(2**20))
    assert read(path) == (EXPECTED, [])
    path.write_bytes(CLEAN.encode().ljust(2**20 + 1))
    control, (fault,) = read(path)
    assert control == Control()
    assert "limit of 1048576 bytes" in fault


def test_reports_are_limited():
    control, faults = section(*["x" * 500] * 200, "print-level 1")
    assert (control.print_level, len(faults)) == (1, 100)
    assert max(map(len, faults)) < 120


@settings(max_examples=200, deadline=None, database=None, derandomize=True)
@given(st.sampled_from(["", "print-level ", "stop-hard-case ", "space-critical "]), st.binary())
def test_any_bytes_leave_controls_of_the_right_types(keyword, junk):
    control = Control(error=0)
    read_specfile(control, io.BytesIO(b"BEGIN RQS\n" + keyword.encode() + junk + b"\nEND"))
    types = [list(map(type, dataclasses.astuple(each))) for each in (control, Control())]
    assert types[0] == types[1]
