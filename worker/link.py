"""One connection to the master.

ZeroMQ would reconnect by itself and silently lose what was in flight. That is switched off, so a
Link either delivers everything in order or is dead, and the worker then makes a new one.
"""

import sys
import threading

import zmq

from lcsud.coding.errors import InputError
from lcsud.protocol import frames, sockets
from lcsud.protocol.keys import WorkerKey
from lcsud.protocol.messages import Message


class Link:
    def __init__(self, context: zmq.Context[sockets.Socket], address: str, key: WorkerKey | None) -> None:
        self._lock = threading.Lock()  # the heartbeats' thread sends too, while the main thread computes
        self._reader = frames.Reader()
        self._writer = frames.Writer(frames.NETWORK_CHUNK if key else frames.RESULT_CHUNK)
        self._socket = sockets.open_socket(context, zmq.DEALER, address)
        self._socket.reconnect_ivl = -1
        self._monitor: sockets.Socket | None = None
        self._open = True
        self._events = 0
        self._timeout = 0
        self.frames = 0
        if key:
            self._socket.curve_serverkey = key.master_public
            self._socket.curve_publickey, self._socket.curve_secretkey = key.public, key.secret
            self._monitor = self._socket.get_monitor_socket()
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()  # or the context would wait for it for ever
            raise InputError(
                f"cannot connect to {address}: {error.strerror}", "correct the address"
            ) from None

    def send(self, message: Message, wait: bool = True) -> None:
        """Without `wait`, do nothing if the other thread has the socket."""
        if self._lock.acquire(wait):
            try:
                if self._open:
                    sockets.send(self._socket, self._writer.pack(message))
            except zmq.Again:
                pass  # the connection is gone, which the worker finds out by itself
            finally:
                self._lock.release()

    def receive(self, milliseconds: int = 0) -> Message | None:
        """The next message, if it is complete after waiting so long for one more frame."""
        socket, reader = self._socket, self._reader
        with self._lock:
            if milliseconds and milliseconds != self._timeout:
                socket.rcvtimeo = self._timeout = milliseconds
            while milliseconds or sockets.readable(socket):
                try:
                    frame = socket.recv(0, not reader.awaited)
                except zmq.Again:
                    break
                self.frames += 1
                milliseconds = 0
                if message := reader.feed(frame):
                    return message
        return None

    def readable(self) -> bool:
        with self._lock:
            return sockets.readable(self._socket)

    def broken(self) -> bool:
        """Whether a TCP connection has failed or ended."""
        if not self._monitor:
            return False
        while sockets.readable(self._monitor):
            self._events |= int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
        return bool(self._events & _ENDED)

    def refusal(self) -> str | None:
        """Why a broken connection never got through the handshake, if something did answer."""
        if self._events & zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "it does not admit this key"
        if self._events & zmq.EVENT_CONNECTED and not self._events & zmq.EVENT_HANDSHAKE_SUCCEEDED:
            return "it hung up at once, as it does if the key was made by another master"
        return None

    def close(self, linger: int = 0) -> None:
        with self._lock:
            self._open = False
            if self._monitor:
                self._socket.disable_monitor()
                self._monitor.close(0)
            self._socket.close(linger)


_ENDED = int(zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
