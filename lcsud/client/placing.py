"""What `place` does, once it has a source."""

import contextlib
import logging
import secrets
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lcsud.client.choosing import Given
from lcsud.client.connection import Connection
from lcsud.client.footprint import piece_bytes, spec_bytes, to_hold_less
from lcsud.client.holds import Hold
from lcsud.client.matrix import MatrixClient
from lcsud.client.preparing import make_spec
from lcsud.client.progress import bar
from lcsud.client.takeover import Claimant, Described, Left
from lcsud.client.wishes import Wishes
from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.numbers.passes import FirstPass
from lcsud.coding.numbers.source import SparseSource
from lcsud.host.memory import free_bytes, require_room
from lcsud.master.core import events
from lcsud.master.core.settings import MatrixSpec

_LONGEST_NAME = 200

log = logging.getLogger("lcsud")


def require_name(name: object) -> None:
    if not isinstance(name, str):
        raise InputTypeError(f"name must be text, not {type(name).__name__}")
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(f"name must have from 1 to {_LONGEST_NAME} printable characters, not {name[:40]!r}")


def place(
    connection: Connection, given: Given, wishes: Wishes, name: str | None, progress: bool
) -> MatrixClient:
    source = given.source
    is_listed = isinstance(source, SparseSource)
    what = "coding so many entries" if is_listed else "checking the products of so many rows"
    require_room(spec_bytes(source, is_named=name is not None), what)
    with bar(source.nbytes) if progress else contextlib.nullcontext() as follow, given.axes.naming_entries():
        placement = _Placement(connection, given, wishes, name, follow or (lambda step, share_done: None))
        if name is None:
            return placement.afresh()
        with connection.naming.setdefault(name, threading.Lock()):
            return placement.by_name(name)


class _Placement:
    def __init__(
        self,
        connection: Connection,
        given: Given,
        wishes: Wishes,
        name: str | None,
        follow: Callable[[str, Callable[[], float]], None],
    ) -> None:
        """`follow` has the progress bar show a step."""
        self._connection, self._shell = connection, connection.shell
        self._given, self._wishes, self._name, self._follow = given, wishes, name, follow

    def by_name(self, name: str) -> MatrixClient:
        connection, differences = self._connection, []
        claimant = Claimant(self._shell.ask, name, self._given, self._wishes, connection.settings)
        if (hold := connection.named.get(name)) and (placed := hold.described):
            if not (difference := claimant.difference_from(placed)):
                return self._take_over(hold, placed)
            differences.append(difference)
        del hold  # so that its pieces can be freed before the new ones come
        leftovers = [] if differences else claimant.inquire()
        self._follow("comparing", self._share_read)
        for left in leftovers:
            if isinstance(resumed := claimant.resume(left, self._shell.roster), str):
                differences.append(resumed)
                continue
            log.info("taking over the pieces of %r that the workers hold", name)
            return self._take_over(Hold(left.matrix_id, self._shell.post), resumed, left)
        if differences:
            log.warning(
                "placing %r afresh, though the workers hold a matrix of that name: %s", name, differences[0]
            )
        return self.afresh(claimant, leftovers)

    def afresh(self, claimant: Claimant | None = None, leftovers: Sequence[Left] = ()) -> MatrixClient:
        """Whatever has the name so far is freed, but only once nothing can be refused before A is read."""
        connection, shell, given = self._connection, self._shell, self._given
        roster, matrix_id = shell.roster, secrets.randbits(63)  # workers may hold other masters' matrices too
        share_done: Callable[[], float] = partial(shell.ask, events.GetProgress, matrix_id)
        self._follow("reading", share_done if given.brief else self._share_read)
        spec = self._make_spec(matrix_id, roster)
        pieces = piece_bytes(spec, roster) * connection.local_workers / len(roster)
        require_room(pieces, "holding A's pieces", to_hold_less(given.source))
        self._free_the_name()
        for left in leftovers:
            shell.post(events.Discard(left.matrix_id))
        hold = Hold(matrix_id, shell.post)
        client = MatrixClient(hold, connection, spec, given, self._name)
        self._follow("placing", share_done)
        try:
            shell.ask(events.Place, matrix_id, spec)
            spec.code.encoded.finish_survey()
            if claimant:
                self._keep(hold, described := claimant.describe(spec, len(roster)))
                shell.ask(events.Name, matrix_id, described.naming)
        except BaseException:
            client.release()  # an interrupt may have come just after the placement succeeded
            raise
        return client

    def _make_spec(self, matrix_id: int, roster: tuple[int, ...]) -> MatrixSpec:
        given, local = self._given, self._connection.local_workers

        def begin_pass(first: FirstPass[Any]) -> None:
            if given.brief:
                self._shell.ask(events.Sum, matrix_id, given.brief, first)

        return make_spec(
            given.source,
            given.field,
            roster,
            self._connection.settings.at_size(len(roster)),
            memory=free_bytes() / local if isinstance(given.source, SparseSource) and local else None,
            brief=given.brief,
            begin_pass=begin_pass,
            **self._wishes._asdict(),
        )

    def _take_over(self, hold: Hold, described: Described, left: Left | None = None) -> MatrixClient:
        """If this fails or is interrupted, the pieces stay, and the next `place` goes on with them."""
        shell, spec = self._shell, described.spec
        self._keep(hold, described)
        self._follow("placing", partial(shell.ask, events.GetProgress, hold.matrix_id))
        shell.ask(events.TakeOver, hold.matrix_id, spec, *((left.roster, left.places) if left else ()))
        shell.ask(events.Name, hold.matrix_id, described.naming)
        return MatrixClient(hold, self._connection, spec, self._given, self._name)

    def _keep(self, hold: Hold, described: Described) -> None:
        self._connection.named[described.naming.name] = hold
        hold.name(described)

    def _free_the_name(self) -> None:
        if self._name and (earlier := self._connection.named.pop(self._name, None)):
            earlier.lose_name()

    def _share_read(self) -> float:
        source = self._given.source
        return source.rows_read / max(1, source.shape[0])
