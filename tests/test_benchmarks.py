"""The benchmarks that read outside data."""

import subprocess
import sys
from pathlib import Path

import cases
import numpy as np

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def run(script, *arguments):
    command = [sys.executable, BENCHMARKS / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def row(done, label):
    assert done.returncode == 0, done.stderr
    return [line.split()[1:] for line in done.stdout.splitlines() if line.startswith(label)][-1]


def write_as_nist(path, model, starts, certified, columns):
    """Made-up data in the layout of NIST's files, whose lines end as on Windows."""
    lines = [
        "NIST/ITL StRD",
        f"Dataset Name:  {path.stem}           ({path.name})",
        "",
        "File Format:   ASCII",
        f"               Starting Values   (lines 41 to  {40 + len(certified)})",
        f"               Certified Values  (lines 41 to  {45 + len(certified)})",
        f"               Data              (lines 61 to {60 + len(columns[0])})",
        "",
        "Data:          1 Response",
        f"Model:         {model}  +  e",
    ]
    lines += [""] * (39 - len(lines)) + ["   Start 1   Start 2   Parameter   Standard Deviation"]
    for k, (first, second, value) in enumerate(zip(*starts, certified, strict=True), 1):
        lines.append(f"  b{k} =   {first}   {second}   {value:.10E}  1.0000000000E-02")
    lines += ["", "Residual Sum of Squares:    0.0000000000E+00"]
    lines += [""] * (59 - len(lines)) + ["Data:   y   x"]
    lines += ["".join(f"{value:25.15E}" for value in values) for values in np.transpose(columns)]
    path.write_bytes("\r\n".join([*lines, "", ""]).encode())


def test_nist_reads_its_files_and_judges_by_the_certified_values(tmp_path):
    x, t = np.linspace(1, 8, 12), np.tile([1.0, 2.0, 4.0], 4)
    rise, ageing = 3 * (1 - np.exp(-0.4 * x)), np.exp(2 - 0.3 * x * np.exp(0.2 * t))
    model, starts = "y = b1*(1-exp[-b2*x])", [[2, 0.5], [4, 0.3]]
    write_as_nist(tmp_path / "Misra1a.dat", model, starts, [3, 0.4], [rise, x])
    # These certified values are right to five digits only.
    write_as_nist(tmp_path / "BoxBOD.dat", model, starts, [3.00003, 0.4], [rise, x])
    model, starts = "log[y] = b1 - b2*x1 * exp[-b3*x2]", [[1, 0.2, -0.1], [3, 0.4, -0.3]]
    write_as_nist(tmp_path / "Nelson.dat", model, starts, [2, 0.3, -0.2], [ageing, x, t])
    assert row(run("nist.py", tmp_path), "rqs")[:2] == ["6", "4"]


def test_nist_names_what_is_missing(tmp_path):
    assert "holds none of NIST's files" in run("nist.py", tmp_path).stderr
    (tmp_path / "Rat42.dat").write_text("<html>")
    assert "Rat42.dat is not in NIST's format" in run("nist.py", tmp_path).stderr


@cases.needs("optiprofiler")
def test_cutest_holds_a_method_to_the_bounds():
    assert row(run("cutest.py", "--bounds", "HS2", "HS4"), "``arc``")[0] == "2"
