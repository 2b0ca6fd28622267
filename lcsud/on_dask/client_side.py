"""In the master's process: putting our plugins on a Dask cluster, and hearing how they fare."""

import contextlib
import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from lcsud.client.connection import Connection
from lcsud.coding.errors import ClusterError, InputError, InputTypeError, Option
from lcsud.host.installing import to_install_extra
from lcsud.master.core import events
from lcsud.master.core.members.processes import FIRST_START
from lcsud.master.core.settings import Settings
from lcsud.master.shell.loop import Shell
from lcsud.protocol.keys import WorkerKey

try:
    from distributed import Client
    from distributed.comm import get_address_host

    from lcsud.on_dask import plugins
except ImportError:
    raise InputError("Dask is not installed", to_install_extra("dask")) from None


_LOOK = 0.2  # seconds between looks at what Dask's workers have reported
_PATIENCE = 5.0
_RECONNECTING = 120.0

log = logging.getLogger("lcsud")


def connect(address: str) -> Any:
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error})", "check the address"
        ) from None


def count(client: Any) -> int:
    workers = len(_checked(client).nthreads())
    if not workers:
        raise InputError(
            "the Dask cluster has no workers yet", ("say how many to wait for, with ", Option("workers"))
        )
    return workers


def own_address(client: Any) -> str:
    """A free port on the local end of the client's connection, which the cluster's hosts can reach."""
    local = _checked(client).scheduler_comm.comm.local_address
    host = "127.0.0.1" if local.startswith("inproc") else get_address_host(local)
    return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"


def deploy(client: Any, master: Connection) -> None:
    """Start a worker beside each of Dask's, and wait for enough of them to join."""
    network, settings = master.shell.network, master.settings
    assert network
    deployment = Deployment(client, network.address, network.key, settings)
    master.cleanup.callback(deployment.close)
    deployment.start(master.shell, max(settings.timeout, FIRST_START))


class Deployment:
    """Our plugins on a Dask cluster. If the connection to the scheduler breaks, they are put there again."""

    def __init__(self, client: Any, address: str, key: WorkerKey, settings: Settings) -> None:
        if address.startswith(("tcp://0.0.0.0:", "tcp://[::]:")):
            raise InputError(
                "listen must name an address that the Dask workers can connect to, not every interface"
            )
        self._scheduler, self._security = _checked(client).scheduler.address, client.security
        self._address, self._key, self._workers, self._settings = address, key, settings.workers, settings
        self._troubles: dict[str, str] = {}  # by the address of Dask's worker
        self._has_started, self._closed = False, threading.Event()
        self._lease: _Lease

    def start(self, shell: Shell, seconds: float) -> None:
        """It gives up as soon as too many of Dask's workers have said that they cannot help."""
        self._open()
        threading.Thread(target=self._keep_open, name="dask-lease", daemon=True).start()
        deadline = time.monotonic() + seconds
        while True:
            with contextlib.suppress(ClusterError):
                shell.ask(events.AwaitWorkers, self._workers, _LOOK)
                break
            if not self._lease.is_open():
                raise ClusterError(f"the Dask scheduler at {self._scheduler} has gone", "start it again")
            troubles = self._troubles.copy()
            if troubles and len(self._lease.workers() - troubles.keys()) < self._workers:
                at, trouble = min(troubles.items())
                others = f" (one of {len(troubles)} in trouble)" if len(troubles) > 1 else ""
                raise ClusterError(f"the Dask worker at {at}{others} {trouble}")
            if time.monotonic() > deadline:
                longer = "allow more time with ", Option("timeout")
                elsewhere = ", or set ", Option("listen"), " to another address"
                raise ClusterError(
                    f"only {len(shell.ask(events.GetAvailable))} of {self._workers} workers have joined "
                    f"{self._address} after {seconds:g} s, and Dask has {len(self._lease.workers())}",
                    ("scale Dask up, let it adapt that far, ", *longer, *elsewhere),
                )
        self._has_started = True
        for at, trouble in self._troubles.copy().items():
            _warn(at, trouble)

    def close(self) -> None:
        self._closed.set()
        if hasattr(self, "_lease"):
            self._lease.close()

    def _open(self) -> None:
        self._lease = _Lease(self._scheduler, self._security)
        self._lease.register(self._address, self._key, self._settings, self._hear)

    def _keep_open(self) -> None:
        seen_at = time.monotonic()
        while not self._closed.wait(_LOOK) and time.monotonic() - seen_at < _RECONNECTING:
            if self._lease.is_open():
                seen_at = time.monotonic()
                continue
            self._lease.close()
            with contextlib.suppress(ClusterError):
                self._open()
            if self._closed.is_set():
                self._lease.close()

    def _hear(self, at: str, trouble: str) -> None:
        self._troubles.setdefault(at, trouble)
        if self._has_started and not self._closed.is_set():
            _warn(at, trouble)


class _Lease:
    """A client of our own. Its end, however that comes, tells the scheduler to clear up."""

    def __init__(self, scheduler: str, security: Any) -> None:
        self._name = f"lcsud-{secrets.token_hex(4)}"
        try:
            self._client = Client(scheduler, security=security, timeout=10, set_as_default=False)
        except OSError as error:
            raise ClusterError(
                f"cannot reach the Dask scheduler at {scheduler} ({error})", "check that it is running"
            ) from None
        self._comm = self._client.scheduler_comm

    def register(
        self, address: str, key: WorkerKey, settings: Settings, hear: Callable[[str, str], None]
    ) -> None:
        client, name, grace = self._client, self._name, settings.timeout

        def on_event(event: tuple[float, Any]) -> None:
            _, news = event
            if isinstance(news, dict) and news.get("cluster") == name:
                hear(news["at"], news["trouble"])

        def register() -> None:
            client.subscribe_topic(plugins.TOPIC, on_event)
            client.register_plugin(plugins.Lease(name, client.id, settings.workers, grace), name=name)
            client.register_plugin(
                plugins.Launcher(name, address, key.text(), settings.respawn, grace), name=name
            )

        if error := _attempt(register):
            self.close()
            raise ClusterError(f"Dask did not take lcsud's plugins ({error!r})", "see its scheduler's log")

    def is_open(self) -> bool:
        return self._client.status == "running" and self._client.scheduler_comm is self._comm

    def workers(self) -> set[str]:
        """Empty if the scheduler does not answer."""
        found: set[str] = set()
        _attempt(lambda: found.update(self._client.nthreads()))
        return set(found)

    def close(self) -> None:
        """The lease would do all this a moment later, but our processes should be gone when it returns."""

        def unregister() -> None:
            self._client.unregister_worker_plugin(self._name)
            self._client.unregister_scheduler_plugin(self._name)

        if self.is_open() and (error := _attempt(unregister)):
            log.info("could not remove the Dask plugins everywhere: %r", error)
        _attempt(self._client.close)


def _warn(at: str, trouble: str) -> None:
    log.warning("the Dask worker at %s %s", at, trouble)


def _attempt(call: Callable[[], object]) -> Exception | None:
    """Dask waits minutes for a frozen worker. The call goes on, but we wait only for the healthy ones."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            call()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, name="dask-plugin-call", daemon=True)
    try:
        thread.start()
    except RuntimeError as error:  # Python is exiting; the lease clears up when the process has gone
        return error
    thread.join(_PATIENCE)
    return errors[0] if errors else None


def _checked(client: Any) -> Any:
    if not isinstance(client, Client) or client.asynchronous:
        raise InputTypeError(f"client must be a synchronous distributed.Client, not {type(client).__name__}")
    if client.status != "running":
        raise InputError("the Dask client is closed", "connect a new one")
    return client
