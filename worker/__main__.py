"""python -m lcsud.worker ADDRESS NAME PARENT [GRACE]: a worker that a master or a Dask plugin supervises."""

import os
import sys

from lcsud.coding.errors import Error
from lcsud.coding.numbers.arithmetic import kernel
from lcsud.host.environment import take_turns_politely
from lcsud.host.memory import tune_heap
from lcsud.protocol.messages import NO_MASTER, Dismiss
from lcsud.worker import parent_watch
from lcsud.worker.service import Service
from lcsud.worker.terms import Terms


def main(address: str, name: str, parent: str, grace: str = "0") -> None:
    tune_heap()
    take_turns_politely()
    parent_watch.start(int(parent), address)
    try:
        kernel.threads.set(int(os.environ.get("OMP_NUM_THREADS", 1)))  # whoever started us has set it
        ending = Service(address, name, Terms(grace=float(grace))).run()
    except Error as error:
        ending = Dismiss(str(error), NO_MASTER)
    if ending.status:
        print(ending.reason, file=sys.stderr, flush=True)
    os._exit(ending.status)  # nothing is left to save, and Python's own shutdown is slow


if __name__ == "__main__":
    main(*sys.argv[1:])
