"""Refusing, in words, what would otherwise end in the out-of-memory killer."""

import ctypes
import os
import time
from collections.abc import Callable
from math import inf

from lcsud.coding import buffers
from lcsud.coding.errors import InputError
from lcsud.host import cgroups
from lcsud.host.claims import Claim, Line

MMAP_THRESHOLD, TRIM_THRESHOLD = 32 << 20, 64 << 20
"""Without these, glibc would hand each round's buffers back to the system, and fault them in again."""

ALWAYS_FITS = 64 << 20
"""So many bytes are not worth asking the system about."""

_RECENT, _PLENTY = 0.5, 8  # seconds, and times the size
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")

_reserved: Line = {}
os.register_at_fork(after_in_child=_reserved.clear)


def free_bytes() -> int:
    import psutil

    return int(min(psutil.virtual_memory().available, cgroups.free_bytes()))


def require_room(size: float, what: str, remedy: str | None = None) -> None:
    if size <= ALWAYS_FITS or size <= free_bytes():
        return
    buffers.forget_all()
    if size > (free := free_bytes()):
        remedy = remedy or "use a smaller matrix, or split it into parts"
        raise InputError(f"{what} needs {in_bytes(size)} of memory, and {in_bytes(free)} is free", remedy)


class Gauge:
    """Asking the system takes a millisecond. So a recent answer does for a size that is far below it."""

    def __init__(self) -> None:
        self._free, self._asked_at = 0, -inf

    def has_plenty_for(self, size: float) -> bool:
        if (now := time.monotonic()) > self._asked_at + _RECENT:
            self._free, self._asked_at = free_bytes(), now
        return _PLENTY * size <= self._free


def reserve(claim: Claim, size: float, give_up: Callable[[], bool]) -> None:
    """Wait while earlier rounds may yet take the memory that this one needs.

    What could not fit even after them is not kept waiting, for `require_room` to refuse.
    """

    def may_go(claimed: float) -> bool:
        return not claimed or not -claimed < size - free_bytes() <= claimed or give_up()

    claim.wait_in(_reserved, size, may_go)


def tune_heap() -> None:
    """For a worker, however it was started, and before it has any thread. It does nothing without glibc.

    Each thread would otherwise get a heap of its own, from which `give_back_freed` could not take everything.
    """
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_MMAP_THRESHOLD, MMAP_THRESHOLD)
        set_option(_M_TRIM_THRESHOLD, TRIM_THRESHOLD)
        set_option(_M_ARENA_MAX, 1)


def give_back_freed() -> None:
    """To the system. glibc would keep tens of megabytes for reuse."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def in_bytes(size: float) -> str:
    size, power = min(size, 1e30), 0
    while size >= 999.5 and power < len(_UNITS) - 1:
        size, power = size / 1000, power + 1
    return f"{size:.3g} {_UNITS[power]}"
