"""When a file's times can be trusted to show that it has changed."""

import contextlib
import os
from pathlib import Path

import psutil

_IN_MEMORY = ("tmpfs", "ramfs", "hugetlbfs")


def make_writes_show(file: Path) -> bool:
    """From now on, even those through a memory map. Says whether that could be done.

    Linux sets a file's times when a mapped page is first written to, and not again until that page has been
    saved. So this has all pages saved. A file system that lives in memory never saves any.
    """
    try:
        with file.open("rb") as opened:
            device = os.fstat(opened.fileno()).st_dev
            with contextlib.suppress(OSError):  # as on a file system that cannot be written to
                os.fsync(opened.fileno())
        return device not in _devices_in_memory()
    except OSError:
        return False


def _devices_in_memory() -> set[int]:
    devices = set()
    for mount in psutil.disk_partitions(all=True):
        if mount.fstype in _IN_MEMORY:
            with contextlib.suppress(OSError):
                devices.add(Path(mount.mountpoint).stat().st_dev)
    return devices
