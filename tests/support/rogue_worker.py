"""A real worker that misbehaves as the file named by $ROGUE says, if it has the number given there."""

import os
import sys
import time
from pathlib import Path

from lcsud.coding.numbers.arithmetic import Reals
from lcsud.protocol import frames
from lcsud.protocol import messages as m
from lcsud.worker import __main__, engine

orders = Path(os.environ["ROGUE"])
if orders.read_text() == "crash":
    sys.exit("the disk is on fire")

if orders.read_text() == "freeze-starting":
    orders.write_text("")
    os.kill(os.getpid(), 19)

number = 0
real_receive, real_pack, real_product = engine.Engine.receive, frames.Writer.pack, Reals.product


def ordered(misdeed):
    return orders.read_text() == f"{misdeed} {number}"


def receive(self, message):
    global number
    if (
        isinstance(message, m.Piece)
        and message.corners[0][0]
        and (ordered("die-placing") or ordered("freeze-placing"))
    ):
        signal = 9 if ordered("die-placing") else 19
        orders.write_text("")
        os.kill(os.getpid(), signal)
    while isinstance(message, m.Piece) and ordered("crawl"):
        time.sleep(0.01)  # the other thread keeps its heartbeats going
    real_receive(self, message)
    number = self.number


def pack(self, message):
    if isinstance(message, m.Results):
        if ordered("garble"):
            return [b"\xc1 not msgpack"]
        if ordered("lie"):
            message.arrays = tuple(array // 2 for array in message.arrays)
        if ordered("nan"):
            message.arrays = tuple(array * float("nan") for array in message.arrays)
    return real_pack(self, message)


def product(self, left, right):
    if ordered("dawdle"):
        orders.write_text("")
        time.sleep(3)  # like BLAS, this keeps the main thread busy and lets others run
    return real_product(self, left, right)


engine.Engine.receive, frames.Writer.pack, Reals.product = receive, pack, product
__main__.main(*sys.argv[1:])
