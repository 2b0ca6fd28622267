"""The thread on which an errand runs, and the real files that it reads."""

import socket
import threading
from functools import partial

import numpy as np

from lcsud.host.memory import give_back_freed
from lcsud.worker.errands import Errand


def begin(errand: Errand) -> None:
    """Each has a thread to itself, since a read may hang."""
    threading.Thread(target=_run, args=(errand,), name="lcsud-errand", daemon=True).start()


def _run(errand: Errand) -> None:
    try:  # most workers never need these, and would only be slower to start
        from lcsud.files.descriptions import DescribedSource
        from lcsud.worker.reading import Runner
    except Exception as error:  # the master must have an answer all the same
        errand.fail(error, socket.gethostname(), row=0)
        return
    with np.errstate(all="ignore"):
        for _ in Runner(errand).steps(partial(DescribedSource, tuning=errand.tuning), socket.gethostname()):
            pass
    give_back_freed()
