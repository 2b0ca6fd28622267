"""Frames on ZeroMQ sockets. Flags are plain integers and calls go to pyzmq's backend, for speed."""

import re
from socket import AF_INET6, gethostbyname, inet_aton, inet_pton
from typing import Any

import zmq
from zmq.backend import Socket as _Backend

from lcsud.coding.errors import InputError
from lcsud.protocol.frames import MAX_FRAME, Frame

Socket = zmq.Socket[bytes]

_LAST, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_LONGEST_NAME = 254
_send: Any = _Backend.send
_get: Any = _Backend.get


def open_socket(context: zmq.Context[Socket], kind: int, address: str) -> Socket:
    """ZeroMQ's own heartbeats stay off: they can abort the process, and they drop slow, healthy peers."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_FRAME + 1024  # encryption adds a little
    socket.sndhwm = socket.rcvhwm = 0  # these count messages; the protocol keeps a budget in bytes
    socket.ipv6 = "[" in address
    return socket


def send(socket: Socket, frames: list[Frame], to: bytes | None = None) -> None:
    """Never blocks. Frames after the first are shared, not copied, so nobody may change them afterwards."""
    copy = True
    for frame in frames:
        if to is not None:
            _send(socket, to, _MORE)  # a ROUTER takes this off again, so it is no multipart message
        _send(socket, frame, _LAST, copy)
        copy = False


def first_part(socket: Socket) -> bytes | None:
    """Of the next message, if one has arrived."""
    try:
        return socket.recv(_LAST)
    except zmq.Again:
        return None


def readable(socket: Socket) -> bool:
    return bool(_get(socket, _EVENTS) & _READABLE)


def require_tcp(name: str, address: str) -> str:
    """The host of a well-formed TCP address."""
    found = re.fullmatch(r"tcp://(\[[0-9A-Fa-f:.]+\]|[\w.*-]+):([0-9]{1,5}|\*)", str(address))
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f"{name} must look like tcp://HOST:PORT, not {address!r}")
    if not _is_well_formed(host := found[1]):
        raise InputError(f"{name} has {host!r}, which is neither a host name nor an IP address", "correct it")
    return host


def endpoint(address: str) -> tuple[str, str]:
    """The host, without brackets, and the port."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return host.strip("[]"), port


def resolved(address: str) -> str:
    """With numbers for a host name, or an OSError.

    ZeroMQ cannot bind to a name, and in connecting to one it does not say when the look-up fails.
    """
    if not address.startswith("tcp://") or "[" in address:
        return address
    host, port = endpoint(address)
    return f"tcp://{gethostbyname(host)}:{port}"


def is_loopback(address: str) -> bool:
    host, _ = endpoint(address)
    return bool(re.fullmatch(r"localhost\.?|127\.[0-9.]+|::1", host, re.IGNORECASE))


def _is_well_formed(host: str) -> bool:
    try:
        if host.startswith("["):
            inet_pton(AF_INET6, host.strip("[]"))
        elif re.fullmatch(r"[0-9.]+", host):
            inet_aton(host)
        else:
            host.encode("idna")
            return host == "*" or (host[0].isalnum() and "*" not in host and len(host) <= _LONGEST_NAME)
    except (OSError, UnicodeError):
        return False
    return True
