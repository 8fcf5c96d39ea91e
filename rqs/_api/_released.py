"""The private modules that pickles of release 0.1.0 name. They must load for ever."""

import sys
import types

from .._runtime import Status, Time, Trial

_MOVED: dict[str, list[type]] = {"rqs._status": [Status], "rqs._work": [Time, Trial]}

for _name, _classes in _MOVED.items():
    sys.modules[_name] = types.ModuleType(_name)
    vars(sys.modules[_name]).update({kind.__name__: kind for kind in _classes})
