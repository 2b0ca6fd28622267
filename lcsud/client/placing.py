"""What `place` does, once it has a source."""

import contextlib
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

from lcsud.client.choosing import Given
from lcsud.client.connection import Connection
from lcsud.client.footprint import piece_bytes, spec_bytes, to_hold_less
from lcsud.client.matrix import MatrixClient
from lcsud.client.preparing import make_spec
from lcsud.client.progress import bar
from lcsud.coding.numbers.passes import Summing
from lcsud.coding.numbers.source import SparseSource
from lcsud.host.memory import free_bytes, require_room
from lcsud.master.core import events


def place(connection: Connection, given: Given, progress: bool, **options: Any) -> MatrixClient:
    """The options are those of `make_spec`."""
    shell, roster, local = connection.shell, connection.shell.roster, connection.local_workers
    source, matrix_id = given.source, secrets.randbits(63)  # workers may hold other masters' matrices too
    is_listed, (rows, _) = isinstance(source, SparseSource), source.shape
    what = "coding so many entries" if is_listed else "checking the products of so many rows"
    require_room(spec_bytes(source), what)
    share_done: Callable[[], float] = partial(shell.ask, events.GetProgress, matrix_id)

    def begin_summing(summing: Summing) -> None:
        if given.brief:
            shell.ask(events.Sum, matrix_id, given.brief, summing)

    with bar(source.nbytes) if progress else contextlib.nullcontext() as follow, given.axes.naming_entries():
        if follow:
            follow("reading", share_done if given.brief else lambda: source.rows_read / max(1, rows))
        spec = make_spec(
            source,
            given.field,
            roster,
            connection.settings,
            memory=free_bytes() / local if is_listed and local else None,
            brief=given.brief,
            begin_summing=begin_summing,
            **options,
        )
        require_room(
            piece_bytes(spec, roster) * local / len(roster), "holding A's pieces", to_hold_less(source)
        )
        client = MatrixClient(matrix_id, connection, spec, given)
        if follow:
            follow("placing", share_done)
        try:
            shell.ask(events.Place, matrix_id, spec)
            spec.code.encoded.finish_survey()
        except BaseException:
            client.release()  # an interrupt may have come just after the placement succeeded
            raise
    return client
