"""The thread on which an errand runs, and the real files that it reads."""

import socket
import threading

import numpy as np

from lcsud.coding.numbers.source import Source
from lcsud.coding.tuning import DEFAULT_TUNING
from lcsud.host.memory import give_back_freed
from lcsud.worker.errands import Errand


def begin(errand: Errand) -> None:
    """Each has a thread to itself, since a read may hang."""
    threading.Thread(target=_run, args=(errand,), name="lcsud-errand", daemon=True).start()


def _run(errand: Errand) -> None:
    with np.errstate(all="ignore"):
        for _ in errand.steps(_open, socket.gethostname()):
            pass
    give_back_freed()


def _open(description: bytes) -> Source:
    from lcsud.files.descriptions import DescribedSource  # which most workers never need

    return DescribedSource(description, DEFAULT_TUNING)
