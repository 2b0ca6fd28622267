"""Connections that pretend to be slow. The master holds each message back for the time that its frames take.

In each direction, the workers that have something on its way share the master's link equally, as TCP
connections do, and none gets more than its own link carries. A connection's messages stay in order, and one
that has been sent cannot be called back. So a result that is no longer needed still delays those behind it.

Signs of life are not held back, or a long transfer would look like a dead worker or a dead master.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf

from lcsud.coding.links import Links
from lcsud.master.core import events as e
from lcsud.master.shell.connections import Connections
from lcsud.master.shell.ports import Port
from lcsud.protocol import messages as m
from lcsud.protocol.frames import Frame


@dataclass(frozen=True, slots=True)
class Parcel:
    link: int
    message: m.Message
    size: int
    frames: list[Frame] = field(default_factory=list)
    """Of a message from the master, which are sent once it is through."""


class Direction:
    """All connections that are busy move at the same speed. So one count, of the bytes that each of them has
    been served, says how far every parcel has got: a parcel is through when that count reaches its mark.
    """

    def __init__(self, links: Links) -> None:
        self._links = links
        self._served = self._served_at = 0.0
        self._moving: list[tuple[float, int, Parcel]] = []  # a heap, by mark and then by order of arrival
        self._last: dict[int, tuple[float, Parcel]] = {}  # of each busy connection, with its mark
        self._through: list[Parcel] = []
        self._order = count()

    def __iter__(self) -> Iterator[Parcel]:
        yield from self._through
        yield from (parcel for _, _, parcel in self._moving)

    @property
    def due(self) -> float:
        """When `take` will next have something."""
        return 0.0 if self._through else self._next_through_at()

    def put(self, parcel: Parcel, now: float) -> None:
        self._advance(now)
        start, _ = self._last.get(parcel.link, (self._served, None))
        self._last[parcel.link] = start + parcel.size, parcel
        heappush(self._moving, (start + parcel.size, next(self._order), parcel))

    def take(self, now: float) -> Parcel | None:
        self._advance(now)
        return self._through.pop(0) if self._through else None

    def drop(self, link: int, now: float) -> None:
        self._advance(now)
        self._last.pop(link, None)
        self._through = [parcel for parcel in self._through if parcel.link != link]
        self._moving = [(mark, order, parcel) for mark, order, parcel in self._moving if parcel.link != link]
        heapify(self._moving)

    def _next_through_at(self) -> float:
        if not self._moving:
            return inf
        mark, _, _ = self._moving[0]
        return self._served_at + (mark - self._served) / self._links.share(len(self._last))

    def _advance(self, now: float) -> None:
        while (through_at := self._next_through_at()) <= now:
            self._served, _, parcel = heappop(self._moving)
            self._served_at = through_at
            self._through.append(parcel)
            if self._last[parcel.link][1] is parcel:
                del self._last[parcel.link]
        if self._last:
            self._served += (now - self._served_at) * self._links.share(len(self._last))
        self._served_at = now


class SlowConnections(Connections):
    def __init__(
        self, local_worker: Callable[[str], int | None], warn: Callable[[str], None], links: Links
    ) -> None:
        super().__init__(local_worker, warn)
        self._down, self._up = Direction(links), Direction(links)

    def read(self, port: Port, identity: bytes) -> list[e.Event]:
        """Every frame is a sign of life at once. What it says comes later."""
        match super().read(port, identity):
            case [e.Received(link, message)] if message:
                size = 0 if type(message) is m.Heartbeat else self._by_link[link].reader.size
                self._up.put(Parcel(link, message, size), time.perf_counter())
                return [e.Received(link, None)]
            case events:
                return events

    def send(self, link: int, message: m.FromMaster) -> e.Disconnected | None:
        if isinstance(message, m.Ping | m.Dismiss):  # nothing follows a Dismiss but the connection's end
            return super().send(link, message)
        frames = self._by_link[link].writer.pack(message)
        self._down.put(Parcel(link, message, sum(map(len, frames)), frames), time.perf_counter())
        return None

    def disconnect(self, link: int) -> None:
        super().disconnect(link)
        for direction in (self._down, self._up):
            direction.drop(link, time.perf_counter())

    def due(self) -> float:
        return min(self._down.due, self._up.due)

    def deliver(self, now: float) -> e.Event | None:
        if parcel := self._down.take(now):
            return self._send_frames(parcel.link, parcel.frames)
        parcel = self._up.take(now)
        return e.Received(parcel.link, parcel.message) if parcel else None

    def traffic(self) -> e.Traffic:
        messages = (parcel.message for parcel in (*self._down, *self._up))
        return e.Traffic(
            rounds={message.round for message in messages if isinstance(message, m.Work | m.Results)},
            receivers={parcel.link for parcel in self._down},
        )
