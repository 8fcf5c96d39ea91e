"""Keeps an object that only the thread which made it may use or free."""

import ctypes
import threading
from typing import Any

from .._runtime import generation

_local = threading.local()


def _here() -> tuple[int, int]:
    return threading.get_ident(), generation()


class _Shelf:
    """One thread's objects. They go when it ends, or when it next comes for one."""

    def __init__(self) -> None:
        self.owner, self._here = _here(), _here
        self.objects: dict[object, Any] = {}
        self.dropped: list[object] = []

    def tidy(self) -> None:
        while self.dropped:
            self.objects.pop(self.dropped.pop(), None)

    def __del__(self, leak: Any = ctypes.pythonapi.Py_IncRef, box: Any = ctypes.py_object) -> None:
        # After a fork or at exit, another thread may clear the shelf. Its objects must then stay.
        if self.objects and self.owner != self._here():
            leak(box(self.objects))


def _shelf() -> _Shelf:
    shelf: _Shelf | None = getattr(_local, "shelf", None)
    if shelf is None or shelf.owner != _here():
        shelf = _local.shelf = _Shelf()
    shelf.tidy()
    return shelf


class Confined:
    """A ticket for the object, which any thread may hold or drop."""

    def __init__(self, item: Any) -> None:
        shelf, self._key = _shelf(), object()
        shelf.objects[self._key], self._dropped = item, shelf.dropped

    def get(self) -> Any:
        """None in any other thread."""
        return _shelf().objects.get(self._key)

    def __del__(self, local: Any = _local) -> None:
        self._dropped.append(self._key)
        shelf = getattr(local, "shelf", None)
        if shelf is not None and shelf.owner == shelf._here():
            shelf.tidy()
