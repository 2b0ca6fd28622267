"""Frames on sockets on one side; links and events on the other."""

import contextlib
import time
from collections.abc import Callable
from itertools import count
from math import inf

import zmq

from lcsud.coding import buffers
from lcsud.master.core import events as e
from lcsud.master.core.roster import SILENCE
from lcsud.master.shell.ports import NetworkPort, Port
from lcsud.protocol import frames, sockets
from lcsud.protocol import messages as m

_FAREWELL = 2.0


class Peer:
    """One connection. A worker that connects again is a new peer."""

    def __init__(self, port: Port, identity: bytes, link: int) -> None:
        self.port, self.identity, self.link = port, identity, link
        self.heard_at = 0.0
        self.reader, self.writer = frames.Reader(buffers.empty), frames.Writer(port.chunk)

    def send(self, message: m.FromMaster) -> bool:
        return self.send_frames(self.writer.pack(message))

    def send_frames(self, packed: list[frames.Frame]) -> bool:
        """Says whether the connection still exists."""
        try:
            sockets.send(self.port.socket, packed, self.identity)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def read(self) -> m.Message | None:
        """Take the frame that follows this peer's identity, and return the message that it completes."""
        socket, self.heard_at = self.port.socket, time.monotonic()
        frame = socket.recv(copy=False)
        if frame.more:
            socket.recv_multipart()
            raise m.ProtocolError("multipart messages are not part of the protocol")
        return self.reader.feed(frame)


class Connections:
    def __init__(self, local_worker: Callable[[str], int | None], warn: Callable[[str], None]) -> None:
        """`local_worker` gives the number of the running process that has a name."""
        self._local_worker, self._warn = local_worker, warn
        self._by_identity: dict[tuple[Port, bytes], Peer] = {}
        self._by_link: dict[int, Peer] = {}
        self._links = count()
        self.sent = self.received = 0
        """The bytes of the frames so far."""
        self.remote_stays: set[bool] = set()
        """What remote workers have said, as to whether they will wait for the next master."""

    def read(self, port: Port, identity: bytes) -> list[e.Event]:
        """Take the frame that follows an identity."""
        peer = self._by_identity.get((port, identity))
        if peer is None:
            return self._greet(Peer(port, identity, next(self._links)))
        try:
            message = peer.read()
        except m.ProtocolError as error:
            return [e.Garbled(peer.link, str(error))]
        self.received += peer.reader.size if message else 0
        return [e.Received(peer.link, message)]

    def send(self, link: int, message: m.FromMaster) -> e.Disconnected | None:
        return self._send_frames(link, self._by_link[link].writer.pack(message))

    def disconnect(self, link: int) -> None:
        peer = self._by_link.pop(link)
        del self._by_identity[peer.port, peer.identity]

    def due(self) -> float:
        """When a message that is being held back must be delivered. Only slow links hold any."""
        return inf

    def deliver(self, now: float) -> e.Event | None:
        """One message that is due."""
        return None

    def traffic(self) -> e.Traffic:
        return e.NO_TRAFFIC

    def dismiss_all(self, port: Port) -> None:
        """ZeroMQ drops what a worker has not read when its connection ends, so wait a little for answers."""
        peers = [peer for peer in self._by_link.values() if peer.port is port]
        told = [peer for peer in peers if peer.send(m.Dismiss("the master has closed", m.NO_MASTER))]
        now = time.monotonic()
        awaited = {peer.identity: peer for peer in told if now - peer.heard_at <= SILENCE}
        deadline = now + _FAREWELL
        while awaited and (left := deadline - time.monotonic()) > 0 and port.socket.poll(int(1000 * left)):
            identity, frame, *_ = port.socket.recv_multipart()
            with contextlib.suppress(m.ProtocolError):
                if identity in awaited and type(awaited[identity].reader.feed(frame)) is m.Leaving:
                    del awaited[identity]

    def _send_frames(self, link: int, packed: list[frames.Frame]) -> e.Disconnected | None:
        peer = self._by_link[link]
        self.sent += sum(map(len, packed))
        # A local worker's end is reported by the supervisor, which knows more about it.
        if not peer.send_frames(packed) and isinstance(peer.port, NetworkPort):
            return e.Disconnected(link)
        return None

    def _greet(self, peer: Peer) -> list[e.Event]:
        """Anything but a Hello is from a connection that was already given up, and is ignored."""
        try:
            hello = peer.read()
        except m.VersionError as error:
            self._warn(f"turned a worker away: {error}")
            peer.send(m.Dismiss(str(error), status=1))
            return []
        except m.ProtocolError:
            return []
        if not isinstance(hello, m.Hello):
            return []
        if isinstance(peer.port, NetworkPort):
            events = [e.RemoteArriving(), e.RemoteJoined(peer.link, hello)]
            self.remote_stays.add(hello.stays)
        elif (worker := self._local_worker(hello.name)) is not None:
            events = [e.LocalJoined(peer.link, hello, worker)]
        else:
            return []
        self._by_identity[peer.port, peer.identity] = self._by_link[peer.link] = peer
        return events
