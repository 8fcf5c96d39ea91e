"""What this installation can do."""

import importlib.metadata

from . import _core, _linear
from ._options import LINEAR_SOLVERS


def show_config() -> None:
    """Print the version, the state of OpenMP and the linear solvers that were found."""
    _core.set_workers(0)
    print(f"rqs {importlib.metadata.version('rqs')}")
    print(f"OpenMP: {'yes' if _core.OPENMP else 'no'}")
    print(f"threads: {_core.threads()}")
    print("linear solvers:")
    for name in LINEAR_SOLVERS[1:]:
        package, install = _linear.SOURCES[name]
        if _linear.available(name):
            print(f"  {name}: {package} {importlib.metadata.version(package)}")
        else:
            print(f"  {name}: missing ({install})")
