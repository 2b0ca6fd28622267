"""Ends a worker when the process that started it is gone, however that died."""

import contextlib
import ctypes
import os
import select
import signal
import sys
import threading
from pathlib import Path

_PR_SET_PDEATHSIG = 1


def start(parent: int, address: str) -> None:
    """Watch for end-of-file on standard input, which only the parent writes to.

    A stopped worker would never see it, so Linux is asked for SIGCONT at the parent's death. A
    forked child of the parent can keep the pipe open, so the parent's id is watched as well.
    """
    signal_when_orphaned(signal.SIGCONT)
    threading.Thread(target=_watch, args=(parent, address), name="lcsud-parent-watch", daemon=True).start()


def signal_when_orphaned(kind: signal.Signals) -> None:
    """Have that signal sent to this process when its parent dies. Only Linux can."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(kind))


def _watch(parent: int, address: str) -> None:
    while os.getppid() == parent and not select.select([0], [], [], 0.5)[0]:
        pass
    if address.startswith("ipc://"):  # a killed master cannot clear its own folder away
        socket = Path(address.removeprefix("ipc://"))
        with contextlib.suppress(OSError):
            socket.unlink(missing_ok=True)
            socket.parent.rmdir()
    os._exit(1)
