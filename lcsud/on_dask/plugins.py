"""What runs inside Dask's scheduler and workers.

The plugins take this module's source with them, and it imports nothing of lcsud's at its top. A plugin that
only named its module would keep any Dask worker without lcsud from starting, and bytecode would crash a
scheduler with another version of Python.
"""

import asyncio
import contextlib
import inspect
import sys
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

TOPIC = "lcsud"
"""Of the events in which Dask's workers say why they have none of ours."""

_STIR = 0.05  # seconds; Dask looks for idleness four times a second
_LAST_WORDS = 2.0  # seconds that a worker may take to end, after its grace
_WHILE_CLOSING = 3.0  # seconds of grace if Dask's worker is closing already. Its nanny kills it after four


class _SentAsSource:
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        source = inspect.getsource(sys.modules[__name__])
        names = {"__name__": "lcsud_plugins", "source": source, "arguments": self.arguments}
        return eval, (f"exec(source, globals()) or {type(self).__name__}(*arguments)", names)


class Lease(_SentAsSource, SchedulerPlugin):  # type: ignore[misc]
    """Asks for workers and keeps the scheduler awake, for as long as one client is connected.

    Then it takes itself and the worker plugin of its name away, so a killed master leaves nothing behind.
    Dask counts only its own tasks as demand, and tasks of ours would take the user's threads. So the
    scheduler's `adaptive_target` is wrapped instead, once for all the leases that it has.

    So is its `remove_worker`, to give our workers their grace before Dask's are retired. A plugin hears of
    that only afterwards, and a nanny then kills the worker within four seconds.
    """

    def __init__(self, name: str, client: str, workers: int, grace: float) -> None:
        self.name, self._client, self.lcsud_workers, self.grace = self.arguments = (
            name,
            client,
            workers,
            grace,
        )

    def start(self, scheduler: Any) -> None:
        if not hasattr(usual := scheduler.adaptive_target, "lcsud_wraps"):

            def adaptive_target(target_duration: Any = None) -> int:
                return max([int(usual(target_duration=target_duration)), *_demands(scheduler)])

            adaptive_target.lcsud_wraps = usual  # type: ignore[attr-defined]
            _set_target(scheduler, adaptive_target)
            scheduler.remove_worker = _after_notice(scheduler, scheduler.remove_worker)
        scheduler.subscribe_topic(TOPIC, self._client)  # the client's own request may come after the news
        self._task = asyncio.ensure_future(self._hold(scheduler))

    async def before_close(self) -> None:
        self._task.cancel()

    async def _hold(self, scheduler: Any) -> None:
        while self._client in scheduler.clients and self.name in scheduler.plugins:
            scheduler.idle_since = None
            await asyncio.sleep(_STIR)
        scheduler.unsubscribe_topic(TOPIC, self._client)
        with contextlib.suppress(ValueError):  # the master has done so
            scheduler.remove_plugin(self.name)
        if not _demands(scheduler) and hasattr(scheduler.adaptive_target, "lcsud_wraps"):
            _set_target(scheduler, scheduler.adaptive_target.lcsud_wraps)
            scheduler.remove_worker = scheduler.remove_worker.lcsud_wraps
        with contextlib.suppress(ValueError, OSError):  # likewise; or a worker has just gone
            await scheduler.unregister_worker_plugin(None, self.name)


def _leases(scheduler: Any) -> list[Any]:
    return [plugin for plugin in scheduler.plugins.values() if hasattr(plugin, "lcsud_workers")]


def _demands(scheduler: Any) -> list[int]:
    """They do not add up, as each cluster has a worker beside every one of Dask's."""
    return [lease.lcsud_workers for lease in _leases(scheduler)]


def _after_notice(scheduler: Any, usual: Any) -> Any:
    async def give_notice(lease: Any, address: str) -> None:
        """Whatever goes wrong, Dask's worker must still be removed."""
        with contextlib.suppress(Exception):
            asking = scheduler.broadcast(msg={"op": lease.name}, workers=[address], on_error="ignore")
            await asyncio.wait_for(asking, lease.grace + _LAST_WORDS)

    async def remove_worker(address: str, **options: Any) -> Any:
        worker = scheduler.workers.get(address)
        is_planned = options.get("expected") or options.get("safe")  # which is the older name
        if worker and is_planned and worker.status.name == "closing_gracefully":
            await asyncio.gather(*(give_notice(lease, address) for lease in _leases(scheduler)))
        return await usual(address, **options)

    remove_worker.lcsud_wraps = usual  # type: ignore[attr-defined]
    return remove_worker


def _set_target(scheduler: Any, function: Any) -> None:
    scheduler.adaptive_target = scheduler.handlers["adaptive_target"] = function


class Launcher(_SentAsSource, WorkerPlugin):  # type: ignore[misc]
    """Carries the key over Dask's own channel. It never raises, since that would stop a Dask worker."""

    def __init__(self, name: str, address: str, key: str, respawn: bool, grace: float) -> None:
        self.name, self._address, self._key, self._respawn, self._grace = self.arguments = (
            name,
            address,
            key,
            respawn,
            grace,
        )
        self._companion: Any = None

    def setup(self, worker: Any) -> None:
        def report(trouble: str) -> None:
            worker.log_event(TOPIC, {"cluster": self.name, "at": worker.address, "trouble": trouble})

        try:
            from lcsud.on_dask.companion import Companion

            self._companion = Companion(
                self._address, self._key, self._respawn, self._grace, worker.state.nthreads, report
            )
            worker.handlers[self.name] = self._give_notice
        except Exception as error:
            report(f"cannot start lcsud ({error!r}); install the same lcsud on every Dask worker")

    async def teardown(self, worker: Any) -> None:
        """A cluster's `scale` closes a worker without retiring it first."""
        worker.handlers.pop(self.name, None)
        if self._companion:
            if worker.status.name == "closing":
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._give_notice(), _WHILE_CLOSING)
            self._companion.stop()

    async def _give_notice(self) -> None:
        """It returns when our worker has left."""
        self._companion.give_notice()
        while self._companion.is_running:
            await asyncio.sleep(_STIR)
