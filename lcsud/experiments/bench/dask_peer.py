"""Dask distributed, used as well as its documentation allows.

A is scattered once, a block to each single-threaded worker, and kept in two copies where workers
are killed. Each round is one coroutine on the client's own loop, which saves thread hand-overs. B
either travels inside the tasks or is broadcast first: both are tried, and the faster is used,
except where workers are killed, since a broadcast to a dead worker stalls.

Actors go round the scheduler: each block lives in an object on its worker, which the client calls
directly. That is Dask's fastest way, and has no means of surviving a worker's death.
"""

import asyncio
import contextlib
import logging
import os
import time
import warnings
from importlib import import_module
from itertools import count
from statistics import median
from typing import Any

import dask
import numpy as np
from distributed import Client, LocalCluster, Status, get_worker

from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench.contenders import Contender, Details
from lcsud.experiments.bench.timing import PATIENCE, stopwatch

_SETTINGS = {
    "distributed.scheduler.active-memory-manager.start": False,  # it would drop the copies
    "distributed.scheduler.allowed-failures": 1000,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1TB",
    "logging.distributed": "critical",
}


class _Block:
    """Arrays come off Dask's wire unaligned, and NumPy would then copy the block for every product."""

    def __init__(self, rows: Array) -> None:
        self.rows = np.require(rows, requirements="A")

    def __reduce__(self) -> tuple[Any, ...]:
        return _Block, (self.rows,)

    def __sizeof__(self) -> int:
        """By which the scheduler sends a task to its block."""
        return self.rows.nbytes

    def multiply(self, B: Array, delays: dict[int, float]) -> Array:
        if delays:
            time.sleep(delays.get(get_worker().name + 1, 0))
        product: Array = self.rows @ B
        return product


def _as_actor(block: _Block) -> _Block:
    return block


class Dask(Contender):
    name = "dask"
    lingers = 0.12

    def __init__(self, workers: int, copies: int = 1) -> None:
        self._workers, self._copies = workers, copies
        self._delays: dict[int, float] = {}
        self._keys = count()
        self._stack = contextlib.ExitStack()
        environment = dict(os.environ)
        # A round that timed out leaves tracebacks there.
        logging.getLogger("asyncio").setLevel(logging.CRITICAL)
        try:
            self._stack.enter_context(dask.config.set(_SETTINGS))
            self._stack.enter_context(warnings.catch_warnings(action="ignore"))
            local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
            self._cluster = LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=0, **local)
            self._stack.callback(self._cluster.close)
            self.client = Client(self._cluster, set_as_default=False, direct_to_workers=True)
            self._stack.callback(self.client.close)
            self.client.wait_for_workers(workers, timeout=PATIENCE)
        except BaseException:
            self.close()
            raise
        finally:  # Dask sets its workers' variables here, where other contenders would inherit them
            os.environ.clear()
            os.environ.update(environment)

    def place(self, A: Array, field: Any = None) -> None:
        homes = self._addresses()
        parts = np.array_split(A, self._workers)
        self._blocks = [
            self.client.scatter(_Block(part), workers=[home], hash=False)
            for part, home in zip(parts, homes, strict=True)
        ]
        self._broadcast = False if self._copies > 1 else None
        self._copied_among: list[str] = []
        self.mend(wait=False)

    def multiply(self, B: Array, timeout: float) -> Array:
        if self._broadcast is None:  # the first round after a placement, which is never timed
            self._broadcast = min((False, True), key=lambda way: median(self._try(B, way) for _ in range(3)))
        product: Array = self.client.sync(self._round, B, self._broadcast, callback_timeout=timeout)
        return product

    def pids(self) -> dict[int, int]:
        """Of those that have started: Dask gives up for good on one that is killed while it starts."""
        processes = {name + 1: nanny.process for name, nanny in self._cluster.workers.items()}
        return {
            n: one.pid for n, one in processes.items() if one and one.status == Status.running and one.pid
        }

    def delay(self, worker: int, seconds: float) -> None:
        self._delays = {n: wait for n, wait in (self._delays | {worker: seconds}).items() if wait}

    def mend(self, wait: bool) -> None:
        if wait:
            self.client.wait_for_workers(self._workers, timeout=PATIENCE)
        if self._copies > 1 and self._addresses() != self._copied_among:
            self._copied_among = self._addresses()
            self.client.sync(self._replicate, callback_timeout=PATIENCE)

    def import_everywhere(self, *modules: str) -> None:
        """So that importing is not timed."""
        for module in modules:
            import_module(module)
        self.client.run(lambda: all(map(import_module, modules)))

    def close(self) -> None:
        with contextlib.suppress(Exception):  # after a kill, Dask's own shutdown may time out
            self._stack.close()

    def _addresses(self) -> list[str]:
        return sorted(self.client.nthreads())

    def _try(self, B: Array, broadcast: bool) -> float:
        return stopwatch(lambda: self.client.sync(self._round, B, broadcast, callback_timeout=PATIENCE))

    async def _replicate(self) -> None:
        await self.client.replicate(self._blocks, n=self._copies)

    async def _round(self, B: Array, broadcast: bool) -> Array:
        client, began = self.client, time.perf_counter()
        operand = await client.scatter(B, broadcast=True, hash=False) if broadcast else B
        keys = [f"product-{next(self._keys)}" for _ in self._blocks]
        futures = client.map(
            _Block.multiply, self._blocks, [operand] * len(keys), key=keys, delays=self._delays
        )
        sent = time.perf_counter()
        product = np.concatenate(await client.gather(futures))
        phases = {"scatter": sent - began, "gather": time.perf_counter() - sent}
        self._details = Details(self._workers * B.nbytes + product.nbytes, phases)
        return product


class DaskActors(Dask):
    name = "dask actors"

    def place(self, A: Array, field: Any = None) -> None:
        super().place(A)
        self._broadcast = False
        self._actors = [
            self.client.submit(_as_actor, block, actor=True, workers=[home])
            for block, home in zip(self._blocks, self._addresses(), strict=True)
        ]
        with self.client.as_current():  # which is how an actor finds its client
            self._multipliers = [actor.multiply for actor in self.client.gather(self._actors)]

    async def _round(self, B: Array, broadcast: bool) -> Array:
        results = await asyncio.gather(*(multiply(B, self._delays) for multiply in self._multipliers))
        product = np.concatenate(results)
        self._details = Details(self._workers * B.nbytes + product.nbytes, {})
        return product
