"""What this installation can do."""

import importlib.metadata

from .. import _core, _linear
from .._runtime import LINEAR_SOLVERS, how_to_install


def show_config() -> None:
    """Print the version, the state of OpenMP and the linear solvers that were found."""
    print(f"rqs {importlib.metadata.version('rqs')}")
    print(f"OpenMP: {'yes' if _core.OPENMP else 'no'}")
    print(f"threads: {_core.threads()}")
    print("linear solvers:")
    for name, (package, *_) in LINEAR_SOLVERS.items():
        if _linear.available(name):
            print(f"  {name}: {package} {importlib.metadata.version(package)}")
        else:
            print(f"  {name}: missing ({how_to_install(name)})")
