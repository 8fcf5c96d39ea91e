"""Keeps an object that only the thread which made it may use or free."""

import ctypes
import threading
from typing import Any

from .._runtime import generation

_local = threading.local()


def _here() -> tuple[int, int]:
    return threading.get_ident(), generation()


class _Store:
    """One thread's objects. They go when it ends, or when it next asks for one."""

    def __init__(self) -> None:
        self.owner, self._here = _here(), _here
        self.objects: dict[object, Any] = {}
        self.dropped: list[object] = []

    def free_dropped(self) -> None:
        while self.dropped:
            self.objects.pop(self.dropped.pop(), None)

    def __del__(self, leak: Any = ctypes.pythonapi.Py_IncRef, box: Any = ctypes.py_object) -> None:
        # After a fork or at exit, another thread may clear the store. Its objects must then stay.
        if self.objects and self.owner != self._here():
            leak(box(self.objects))


def _store() -> _Store:
    store: _Store | None = getattr(_local, "store", None)
    if store is None or store.owner != _here():
        store = _local.store = _Store()
    store.free_dropped()
    return store


class Confined:
    """A handle on the object, which any thread may hold or drop."""

    def __init__(self, item: Any) -> None:
        store, self._key = _store(), object()
        store.objects[self._key], self._dropped = item, store.dropped

    def get(self) -> Any:
        """None in any other thread."""
        return _store().objects.get(self._key)

    def __del__(self, local: Any = _local) -> None:
        self._dropped.append(self._key)
        store = getattr(local, "store", None)
        if store is not None and store.owner == store._here():
            store.free_dropped()
