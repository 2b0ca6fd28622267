"""The master's listening sockets: a private one for local workers, and an encrypted one for the rest."""

import logging
import os
import shutil
import socket
import tempfile
from pathlib import Path

import zmq
from zmq.utils import z85

from lcsud.coding.errors import ClusterError, InputError
from lcsud.protocol import frames, sockets
from lcsud.protocol.keys import MasterKey
from lcsud.protocol.sockets import Socket

_LONGEST_FOLDER = 64  # a socket's whole path may have 103 bytes

log = logging.getLogger("lcsud")


class Port:
    address: str
    chunk: int

    def __init__(self, context: zmq.Context[Socket], address: str) -> None:
        self.socket = sockets.open_socket(context, zmq.ROUTER, address)
        self.socket.router_mandatory = True


class LocalPort(Port):
    chunk = frames.LOCAL_CHUNK

    def __init__(self, context: zmq.Context[Socket]) -> None:
        super().__init__(context, "ipc")
        self._folders: list[Path] = []
        self._bind()

    def live_address(self) -> str:
        """If a cleaner of temporary files has removed the socket, another is made. Connections outlast it."""
        try:
            is_there = Path(self.address.removeprefix("ipc://")).lstat().st_uid == os.geteuid()
        except OSError:
            is_there = False
        if not is_there:
            self._bind()
        return self.address

    def remove(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

    def _bind(self) -> None:
        try:
            usual = Path(tempfile.gettempdir())
            will_do = len(bytes(usual)) <= _LONGEST_FOLDER and usual.is_dir()
            folder = Path(tempfile.mkdtemp(prefix="lcsud-", dir=usual if will_do else "/tmp"))  # mode 0700
            self._folders.append(folder)
            self.socket.bind(address := f"ipc://{folder}/master")
        except (OSError, zmq.ZMQError) as error:
            self.remove()
            raise ClusterError(
                f"cannot make the workers' socket: {error}", "point TMPDIR at a local folder"
            ) from None
        self.address = address


class NetworkPort(Port):
    """CURVE alone admits anyone who knows the master's public key, so `vet` checks the client's too."""

    chunk = frames.NETWORK_CHUNK

    def __init__(self, context: zmq.Context[Socket], address: str, key: MasterKey | None = None) -> None:
        """Without a key, it makes a new one."""
        host = sockets.require_tcp("listen", address)
        if not zmq.has("curve"):
            raise ClusterError("this build of ZeroMQ cannot encrypt", "install the pyzmq wheel")
        super().__init__(context, address)
        self.own_key = key or MasterKey.new()
        self.key = self.own_key.for_workers
        self.gate = sockets.open_socket(context, zmq.REP, "inproc")
        self.gate.bind("inproc://zeromq.zap.01")
        self.socket.curve_server, self.socket.curve_secretkey = True, self.own_key.secret
        # Without these two, ZeroMQ would let everyone in if the gate were gone.
        self.socket.zap_domain = b"lcsud"
        self.socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        # Lets the system drop a vanished host's connection, and the backlog with it.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_idle = 1, 60
        try:
            self.socket.bind(address if _is_interface(host) else sockets.resolved(address))
        except (OSError, zmq.ZMQError) as error:
            raise InputError(
                f"cannot listen on {address}: {error}",
                "use an address of this host and a free port, or close the cluster that has this one",
            ) from None
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        if sockets.is_loopback(self.address) and not (sockets.is_loopback(address) or _is_interface(host)):
            log.warning(
                "%s resolves to a loopback address, so other hosts cannot reach %s; "
                "give listen= (--listen) this host's address on their network",
                host,
                self.address,
            )

    def vet(self) -> None:
        """Answer ZeroMQ's question whether a client may come in (ZAP, RFC 27)."""
        while sockets.readable(self.gate):
            version, request, *_, mechanism, client = self.gate.recv_multipart()
            admitted = mechanism == b"CURVE" and client == z85.decode(self.key.public)
            self.gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])


def _is_interface(host: str) -> bool:
    return host == "*" or host in {name for _, name in socket.if_nameindex()}
