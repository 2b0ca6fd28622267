"""Keeping clear of the limit on open files, since ZeroMQ aborts the whole process when it meets that."""

import errno
import os
import resource

from lcsud.coding.errors import ClusterError

FOR_MASTER = 16
FOR_LOCAL_WORKER = 3
"""Two pipes and a connection. A worker on another host takes one."""

_SPARE = 16  # for whatever else is opened meanwhile


def require_descriptors(count: int, what: str) -> None:
    """Raises the soft limit if it leaves fewer than `count` free, and a ClusterError if it cannot."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        needed = len(open_descriptors()) + count + _SPARE
    except OSError as error:
        if error.errno != errno.EMFILE:
            raise
        needed = soft + count + _SPARE
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise ClusterError(
            f"{what} would take this process to {needed} open files, and its limit on those descriptors is "
            f"{hard}",
            "raise it (ulimit -n), close some, or use fewer workers",
        ) from None


def open_descriptors() -> list[int]:
    try:
        return list(map(int, os.listdir("/dev/fd")))  # noqa: PTH208
    except FileNotFoundError:
        return []
