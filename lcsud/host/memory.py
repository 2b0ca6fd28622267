"""Refusing, in words, what would otherwise end in the out-of-memory killer."""

import os
import time
from collections.abc import Callable
from itertools import takewhile

from lcsud.coding.errors import InputError
from lcsud.host import cgroups

_ALWAYS_FITS = 64 << 20
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")

_reserved: dict[object, float] = {}
"""In the order of asking. It has no lock, because a signal handler may end a round."""
os.register_at_fork(after_in_child=_reserved.clear)


def free_bytes() -> int:
    import psutil

    return int(min(psutil.virtual_memory().available, cgroups.free_bytes()))


def require_room(size: float, what: str, remedy: str | None = None) -> None:
    if size > _ALWAYS_FITS and size > (free := free_bytes()):
        remedy = remedy or "use a smaller matrix, or split it into parts"
        raise InputError(f"{what} needs {in_bytes(size)} of memory, and {in_bytes(free)} is free; {remedy}")


def reserve(size: float, give_up: Callable[[], bool]) -> Callable[[], object]:
    """Wait while earlier rounds may yet take the memory that this one needs. Returns how to give it back.

    What could not fit even after them is not kept waiting, for `require_room` to refuse.
    """
    if size <= _ALWAYS_FITS:
        return lambda: None
    token = object()
    try:
        _reserved[token] = size
        earlier = list(takewhile(lambda other: other is not token, list(_reserved)))
        while claimed := sum(_reserved.get(other, 0) for other in earlier):
            free = free_bytes()
            if size <= free - claimed or size > free + claimed or give_up():
                break
            time.sleep(0.01)
    except BaseException:
        _reserved.pop(token, None)
        raise
    return lambda: _reserved.pop(token, None)


def in_bytes(size: float) -> str:
    size, power = min(size, 1e30), 0
    while size >= 999.5 and power < len(_UNITS) - 1:
        size, power = size / 1000, power + 1
    return f"{size:.3g} {_UNITS[power]}"
