"""What Linux's control groups allow this process: the limits of a container, or of a Slurm job.

Both versions are read. A limit may be set on the process's own group, or on any above it.
"""

import contextlib
import re
from collections.abc import Iterator
from math import inf
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")

# Limit, usage, and the prefix in memory.stat of figures that include the groups below.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_CACHES = ("active_file", "inactive_file", "slab_reclaimable")
_UNLIMITED = 1 << 60  # the first version writes a huge number
_UNREADABLE = (OSError, ValueError)  # which includes a limit of "max"


def free_bytes() -> float:
    """Cached files and folders count as free, since the system drops them to make room."""
    free = inf
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            with contextlib.suppress(*_UNREADABLE):
                own, figures = int((group / limit_file).read_text()), _figures(group)
                # In the first version, a container sees a limit above its own group only in these figures.
                if (limit := min(own, figures.get("hierarchical_memory_limit", own))) < _UNLIMITED:
                    cached = sum(figures.get(prefix + name, 0) for name in _CACHES)
                    used = int((group / usage_file).read_text()) - cached
                    free = min(free, max(0, limit - max(0, used)))
    return free


def processors() -> float:
    """The seconds of processor time that may be used in each second."""
    shares = [inf]
    for group in _groups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with contextlib.suppress(*_UNREADABLE):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0:
                    shares.append(quota / period)
    return min(shares)


def _figures(group: Path) -> dict[str, int]:
    return {name: int(figure) for name, figure in map(str.split, _lines(group / "memory.stat"))}


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups, and of those above them that it can see."""
    paths = {}
    for line in _lines(PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(PROCESS / "mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, *_, options = source.split()
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            root, folder = map(_unescaped, mount.split()[3:5])
            # A container may have its own group mounted as the top, under a path that is the host's.
            below = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, group) for group in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
