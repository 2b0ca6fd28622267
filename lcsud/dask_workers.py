"""One of our workers beside each Dask worker. Dask finds the machines; no matrix data goes through it."""

import contextlib
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from lcsud.coding.errors import ClusterError, InputError, InputTypeError
from lcsud.master.core.commands import Command
from lcsud.master.core.events import ProcessStarted
from lcsud.master.core.processes import Processes
from lcsud.master.shell.supervisor import Supervisor, worker_environment
from lcsud.protocol.keys import ENVIRONMENT_VARIABLE, WorkerKey
from lcsud.protocol.messages import NO_MASTER

try:
    from distributed import Client, WorkerPlugin
    from distributed.comm import get_address_host
except ImportError:
    raise InputError("Dask is not installed; in lcsud's folder, run: pip install '.[dask]'") from None

_PATIENCE = 5.0

log = logging.getLogger("lcsud")


def connect(address: str) -> Any:
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error}); check the address") from None


def count(client: Any) -> int:
    workers = len(_checked(client).nthreads())
    if not workers:
        raise InputError(
            "the Dask cluster has no workers yet; say how many to wait for, with workers= (--workers)"
        )
    return workers


def own_address(client: Any) -> str:
    """A free port on the local end of the client's connection, which the cluster's hosts can reach."""
    local = _checked(client).scheduler_comm.comm.local_address
    host = "127.0.0.1" if local.startswith("inproc") else get_address_host(local)
    return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"


@contextlib.contextmanager
def running(client: Any, address: str, key: WorkerKey, respawn: bool) -> Iterator[None]:
    if address.startswith(("tcp://0.0.0.0:", "tcp://[::]:")):
        raise InputError(
            "listen must name an address that the Dask workers can connect to, not every interface"
        )
    name, plugin = f"lcsud-{secrets.token_hex(4)}", _Plugin(address, key.text(), respawn)
    scheduler = _checked(client).scheduler.address

    def unregister() -> None:
        if client.status == "running":
            client.unregister_worker_plugin(name)
        elif client.cluster is None or client.cluster.status.name == "running":
            with Client(scheduler, security=client.security, timeout=2, set_as_default=False) as other:
                other.unregister_worker_plugin(name)

    try:
        if error := _attempt(lambda: client.register_plugin(plugin, name=name)):
            raise ClusterError(
                f"Dask could not start lcsud's workers ({error!r}); "
                "install the same lcsud on the scheduler and on every Dask worker"
            )
        yield
    finally:
        if error := _attempt(unregister):
            log.info("could not remove the Dask plugin everywhere: %r", error)


def _attempt(call: Callable[[], object]) -> Exception | None:
    """Dask waits minutes for a frozen worker. The call goes on, but we wait only for the healthy ones."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            call()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, name="dask-plugin-call", daemon=True)
    thread.start()
    thread.join(_PATIENCE)
    return errors[0] if errors else None


def _checked(client: Any) -> Any:
    if not isinstance(client, Client) or client.asynchronous:
        raise InputTypeError(f"client must be a synchronous distributed.Client, not {type(client).__name__}")
    if client.status != "running":
        raise InputError("the Dask client is closed; connect a new one")
    return client


class _Plugin(WorkerPlugin):  # type: ignore[misc]
    """Carries the key over Dask's own channel, and hands it to our worker in its environment."""

    def __init__(self, address: str, key: str, respawn: bool) -> None:
        self._address, self._key, self._respawn = address, key, respawn

    def setup(self, worker: Any) -> None:
        environment = worker_environment(worker.state.nthreads) | {ENVIRONMENT_VARIABLE: self._key}
        supervisor = Supervisor(self._address, environment)
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=self._supervise, args=(supervisor,), name="lcsud-supervisor", daemon=True
        )
        self._thread.start()

    def teardown(self, worker: Any) -> None:
        self._stop.set()
        self._thread.join()

    def _supervise(self, supervisor: Supervisor) -> None:
        """By the rules for a local worker, but that only the master can tell whether it has joined."""
        starts: list[Command] = []
        processes, ticked_at = Processes(self._respawn, cores=1, commands=starts), time.monotonic()
        processes.want(1)
        with contextlib.closing(supervisor):
            while processes.workers() and not self._stop.is_set():
                if starts:
                    starts.clear()
                    supervisor.start(1)
                    processes.joined(1)
                ready = supervisor.poller.poll(0 if supervisor.has_starts() else 100)
                for event in supervisor.attend([descriptor for descriptor, _ in ready]):
                    if isinstance(event, ProcessStarted):
                        continue
                    level = logging.WARNING if event.status else logging.INFO
                    log.log(level, "lcsud's worker %s", processes.ended(event).story)
                    if event.status == NO_MASTER:
                        return
                now = time.monotonic()
                processes.tick(now - ticked_at)
                ticked_at = now
