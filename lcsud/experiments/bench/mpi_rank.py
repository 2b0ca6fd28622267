"""python -m lcsud.experiments.bench.mpi_rank FOLDER: one rank of the MPI peer. Rank 0 is the master.

MPI keeps a processor busy while it waits. So between rounds a rank waits on a socket in that folder instead,
which leaves the processors to the other contenders.
"""

import json
import os
import signal
import sys
import time
from itertools import pairwise

import numpy as np
import zmq
from mpi4py import MPI

from lcsud.coding.numbers.arithmetic import Array
from lcsud.worker.parent_watch import signal_when_orphaned

WORLD = MPI.COMM_WORLD


class Rank:
    def place(self, A: Array | None, shape: tuple[int, int]) -> None:
        self._height, width = shape
        workers = WORLD.size - 1
        edges = [0, *(self._height * n // workers for n in range(workers + 1))]
        self._rows = np.array([stop - start for start, stop in pairwise(edges)])  # the master has none
        self._block = np.empty((self._rows[WORLD.rank], width))
        WORLD.Scatterv(None if A is None else [A, self._rows * width], self._block)
        WORLD.Barrier()

    def multiply(self, B: Array | None, shape: tuple[int, int], delay: float) -> tuple[Array | None, float]:
        """The master gets the product, and the seconds from having B to having that."""
        _, columns = shape
        product = np.empty((self._height, columns)) if B is not None else None
        B, counts = np.empty(shape) if B is None else B, self._rows * columns
        WORLD.Barrier()  # all are awake, as they would be in a script that does nothing else
        began = time.perf_counter()
        WORLD.Bcast(B)
        if delay:
            time.sleep(delay)
        WORLD.Gatherv(self._block @ B, None if product is None else [product, counts])
        return product, time.perf_counter() - began


def main(folder: str) -> None:
    signal_when_orphaned(signal.SIGKILL)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    socket, rank = context.socket(zmq.PAIR), Rank()
    socket.connect(f"ipc://{folder}/{WORLD.rank}")
    socket.send(b"%d" % os.getpid())
    while True:
        order, data = socket.recv_multipart(copy=False)
        what, shape, delay = json.loads(order.bytes)
        matrix = (
            None
            if WORLD.rank
            else np.require(np.frombuffer(data.buffer).reshape(shape), requirements=["A", "W"])
        )
        if what == "place":
            rank.place(matrix, shape)
            answer = [b""]
        else:
            product, seconds = rank.multiply(matrix, shape, delay)
            answer = [repr(seconds).encode(), b"" if product is None else product.tobytes()]
        if not WORLD.rank:
            socket.send_multipart(answer, copy=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
