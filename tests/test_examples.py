"""The README's example and the recipes print what their comments say."""

import re
import subprocess
import sys
from pathlib import Path

import cases
import pytest

ROOT = Path(__file__).parents[1]


def check(source, folder):
    promised = re.findall(r"^print\(.*\)  # (.*)$", source, re.MULTILINE)
    command = [sys.executable, "-c", source]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert promised and done.stdout.splitlines() == promised
    assert "Warning" not in done.stderr


def test_readme(tmp_path):
    (block,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    check(block, tmp_path)


def test_the_readme_links_to_every_page_and_to_nothing_else():
    links = set(re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8")))
    pages = {f"doc/{page.name}" for page in (ROOT / "doc").glob("*.rst")} - {"doc/index.rst"}
    assert not pages - links
    assert not [link for link in links if not (ROOT / link).exists()]


@pytest.mark.parametrize(
    "library", [pytest.param(name, marks=cases.needs(name)) for name in ("jax", "torch")]
)
def test_derivatives_from(library, tmp_path):
    check((ROOT / "examples" / f"{library}_derivatives.py").read_text("utf-8"), tmp_path)
