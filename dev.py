"""Sets up .venv with rqs built in it, then runs an example or the tests.

python dev.py example
python dev.py test [pytest arguments]
python dev.py setup
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/opt/local")


def python(*arguments: str, **variables: str) -> int:
    path = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    environment = os.environ | {"PATH": path} | variables
    return subprocess.call([BIN / "python", *arguments], cwd=ROOT, env=environment)


def install(*arguments: str, **variables: str) -> int:
    return python("-m", "pip", "install", "--quiet", *arguments, **variables)


def add_cholmod() -> None:
    """Install the scikit-sparse that fits the SuiteSparse on this machine, if there is one."""
    for prefix in PREFIXES:
        folder = Path(prefix, "include", "suitesparse")
        if (folder / "cholmod.h").exists():
            header = (folder / "SuiteSparse_config.h").read_text(errors="replace")
            found = re.findall(r"#define SUITESPARSE_(?:MAIN|SUB)_VERSION\s+(\d+)", header)
            recent = tuple(map(int, found)) >= (7, 4)
            package = "scikit-sparse" if recent else "scikit-sparse<0.5"
            where = {
                "SUITESPARSE_INCLUDE_DIR": str(folder),
                "SUITESPARSE_LIBRARY_DIR": f"{prefix}/lib",
            }
            if install(package, **where):
                print(f"{package} did not build; going on without CHOLMOD.")
            return


def setup() -> None:
    project, done = (ROOT / "pyproject.toml").read_text(), VENV / "built-from.toml"
    if done.exists() and done.read_text() == project:
        return
    print("Building rqs in .venv; this takes a few minutes.", flush=True)
    venv.create(VENV, with_pip=True)
    tools = tomllib.loads(project)["build-system"]["requires"]
    if install(*tools, "ninja") or install("--no-build-isolation", "--editable", ".[test]"):
        sys.exit("The build failed. It needs a C compiler and Python's headers.")
    add_cholmod()
    done.write_text(project)


def main() -> int:
    commands = {
        "example": ["examples/quick_start.py"],
        "test": ["-m", "pytest"],
        "setup": ["-c", "import rqs; rqs.show_config()"],
    }
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    setup()
    return python(*commands[sys.argv[1]], *sys.argv[2:])


if __name__ == "__main__":
    sys.exit(main())
