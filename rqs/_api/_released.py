"""Stand-ins for private modules that have moved, so that released pickles naming them load."""

import sys
import types

from .._runtime import Status, Time, Trial

_MOVED: dict[str, list[type]] = {"rqs._status": [Status], "rqs._work": [Time, Trial]}

for _name, _classes in _MOVED.items():
    sys.modules[_name] = types.ModuleType(_name)
    vars(sys.modules[_name]).update({kind.__name__: kind for kind in _classes})
