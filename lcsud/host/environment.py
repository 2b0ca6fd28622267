"""What a worker's process is given: its share of the processors, and the way to our modules."""

import contextlib
import math
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from lcsud.host import cgroups, memory

_THREAD_VARIABLES = [
    f"{name}_THREADS"
    for name in ("OMP_NUM", "OPENBLAS_NUM", "GOTO_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
]
_WORKERS_IMPORT = ("lcsud", "numpy", "zmq", "msgpack")


def cores() -> int:
    """That this process may keep busy."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(visible, cgroups.processors()))


def threads_for_each(workers: int) -> int:
    """No more than any cap that the user has set, since libraries go by each other's variables too."""
    values = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    caps = [int(value) for value in values if value.isdecimal() and int(value)]
    return min([max(1, cores() // max(1, workers)), *caps])


def worker_environment(threads: int) -> dict[str, str]:
    return {
        **os.environ,
        **dict.fromkeys(_THREAD_VARIABLES, str(threads)),
        "MALLOC_MMAP_THRESHOLD_": str(memory.MMAP_THRESHOLD),
        "MALLOC_TRIM_THRESHOLD_": str(memory.TRIM_THRESHOLD),
        "PYTHONPATH": os.pathsep.join(_module_folders()),
    }


def take_turns_politely() -> None:
    """From now on, this thread and any that it starts wait their turn for a core when they are woken.

    Otherwise the first local worker to get its task would stop the master from sending the others theirs.
    """
    with contextlib.suppress(AttributeError, OSError):  # only Linux has this, and a sandbox may refuse it
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _module_folders() -> list[str]:
    """This process's `sys.path`, and wherever else it found what workers import.

    The current folder and the script's come last if at all, so that the user's own files shadow nothing.
    """
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    users_own = {_absolute(""), str(Path(_absolute(script)).parent) if script else ""}
    listed = (_absolute(entry) for entry in sys.path if isinstance(entry, str))
    folders = [folder for folder in listed if folder not in users_own]
    for name in _WORKERS_IMPORT:
        if (found := find_spec(name)) and found.origin:
            folders.append(_absolute(str(Path(found.origin).parent.parent)))
    return [folder for folder in dict.fromkeys(folders) if folder and os.pathsep not in folder]


def _absolute(folder: str) -> str:
    try:
        return os.path.realpath(folder)
    except FileNotFoundError:  # the current folder has been removed
        return ""
