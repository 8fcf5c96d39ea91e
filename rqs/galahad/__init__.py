"""The calls and types of the Fortran package GALAHAD RQS.

Indices start at 1, and errors are reported by ``inform.status``. For GALAHAD's Python
interface, see `rqs.galahad.rqs`.
"""

from ._control import Control, IRControl, SLSControl
from ._data import Data
from ._inform import History, Inform, IRInform, SLSInform, Time
from ._procedures import initialize, solve, terminate
from ._specfile import read_specfile
from ._storage import SMT

__all__ = [
    "SMT",
    "Control",
    "Data",
    "History",
    "IRControl",
    "IRInform",
    "Inform",
    "SLSControl",
    "SLSInform",
    "Time",
    "initialize",
    "read_specfile",
    "solve",
    "terminate",
]

# A pickle records the module of each class, and only this one is promised to stay.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
