"""Runs import-linter's contracts on the sources: python tests/support/check_imports.py

The linter sees neither through an editable install nor into an extension module. So it gets a
copy of the package, in which the stub stands for `_core`.
"""

import contextlib
import importlib.machinery
import shutil
import sys
import tempfile
from pathlib import Path

from importlinter.cli import lint_imports

root = Path(__file__).resolve().parents[2]
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    shutil.copytree(root / "rqs", "rqs")
    for stub in Path("rqs").glob("*.pyi"):
        shutil.copy(stub, stub.with_suffix(".py"))
    sys.meta_path.insert(0, importlib.machinery.PathFinder)
    sys.exit(lint_imports(str(root / "pyproject.toml"), no_cache=True, no_logo=True))
