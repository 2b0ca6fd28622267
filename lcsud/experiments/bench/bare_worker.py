"""python -m lcsud.experiments.bench.bare_worker ADDRESS PARENT: a worker of the bare floor."""

import sys
import time

import numpy as np
import zmq

from lcsud.worker import parent_watch


def main(address: str, parent: str) -> None:
    parent_watch.start(int(parent), address)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    socket = context.socket(zmq.PAIR)
    socket.connect(address)
    socket.send(b"")
    block, delay = np.empty((0, 0)), 0.0
    while True:
        frame = socket.recv(copy=False)
        if not frame.more:
            if delay:
                time.sleep(delay)
            B = np.frombuffer(frame.buffer).reshape(block.shape[1], -1)
            socket.send((block @ (B if B.flags.aligned else B.copy())).data, copy=False)
        elif frame.bytes == b"delay":
            delay = float(socket.recv())
        else:
            columns = int(socket.recv())
            block = np.frombuffer(socket.recv(copy=False).buffer).reshape(-1, columns).copy()
            socket.send(b"")


if __name__ == "__main__":
    main(*sys.argv[1:])
