"""Whether workers that read A themselves have read the same numbers as the master would have.

Each reports a mark for every slab that it has read. A slab's mark is settled once, and all later reports are
held to it. The workers settle it among themselves if enough of them have read the slab, if they all agree,
and if one of them sees the very files that the master sees. Without that last condition, hosts that all had
the same stale copy would agree on it. In any other case, the master reads the slab, and its own mark counts.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.passes import DIGEST_BYTES, MARK_BYTES, Pass
from lcsud.coding.spans import Spans


class Testimony(NamedTuple):
    """Of a worker that has read all that it was asked to."""

    witness: str
    """Its number and its host, in words."""
    sees_same_files: bool
    """As far as their numbers, sizes and times on the file system tell."""
    examined: Spans
    """The rows whose findings it was asked for."""
    arrays: Sequence[Array]
    """As `testify` gives them."""


class Failure(NamedTuple):
    """Of a worker that has not."""

    witness: str
    row: int
    reason: str


def testify(whole: Pass[Any], examining: Pass[Any], examined: Spans) -> tuple[Array, ...]:
    """The first rows of the slabs that a worker has read, their marks, and then any findings."""
    marks = whole.marks | examining.marks
    return (
        np.array(list(marks), np.int64).reshape(-1, 1),
        np.frombuffer(b"".join(marks.values()), np.uint8).reshape(-1, MARK_BYTES),
        *(examining.arrays(examined) if examined else ()),
    )


def vet(over: Pass[Any], reports: Sequence[Testimony | Failure], witnesses: int) -> list[str | None]:
    """For each report, what is wrong with that worker, if anything. The others' findings are added up.

    It raises an InputError if the master needs a slab, and fares no better with it.
    """
    objections: list[str | None] = [None] * len(reports)
    marks: dict[int, dict[int, bytes]] = {}
    for number, report in enumerate(reports):
        if isinstance(report, Failure):
            objections[number] = _objection_to(report, over)
        elif (own := _marks_in(over, report)) is None:
            objections[number] = f"{report.witness} sent a report on {over.source.name} that does not fit it"
        else:
            marks[number] = own
    testimonies = {n: report for n, report in enumerate(reports) if isinstance(report, Testimony)}
    read_here = _settle(over, testimonies, marks, witnesses)
    for number, own in marks.items():
        testimony = testimonies[number]
        if (top := next((top for top in sorted(own) if own[top] != over.marks[top]), None)) is None:
            if testimony.examined:
                over.take(testimony.examined, testimony.arrays[2:])
            continue
        if top in read_here:  # before a worker is blamed, see whether the source has changed for everyone
            over.source.require_unwritten()
        else:
            _own_mark(over, top, f"{testimony.witness} reads other numbers than were placed, and ")
        objections[number] = (
            f"{testimony.witness} has a stale or different copy of {over.source.name}, "
            f"which differs in the slab that begins with row {top}"
        )
    return objections


def _objection_to(failure: Failure, over: Pass[Any]) -> str:
    """The worker is to blame only if the master can read the slab at which it failed."""
    try:
        over.own_mark(min(failure.row, over.source.shape[0] - 1))
    except InputError as error:
        own = "" if str(error) == failure.reason else f" ({failure.reason})"
        opening = f"{failure.witness} cannot read A{own}, and nor can the master: "
        raise (error if error.entry else error.after(opening)) from None
    return f"{failure.witness} cannot read A ({failure.reason})"


def _settle(
    over: Pass[Any],
    testimonies: Mapping[int, Testimony],
    marks: Mapping[int, Mapping[int, bytes]],
    witnesses: int,
) -> set[int]:
    """Every slab that is new. Returns those that the master had to read."""
    readers: dict[int, list[int]] = defaultdict(list)
    for number, own in marks.items():
        for top in own.keys() - over.marks.keys():
            readers[top].append(number)
    read_here = set()
    for top, numbers in sorted(readers.items()):
        mark, *others = {marks[number][top] for number in numbers}
        is_vouched_for = top in over.digests or any(testimonies[n].sees_same_files for n in numbers)
        is_believed = not others and len(numbers) >= witnesses and is_vouched_for
        if not (is_believed and over.digests.setdefault(top, mark[:DIGEST_BYTES]) == mark[:DIGEST_BYTES]):
            who = ", ".join(testimonies[number].witness for number in numbers)
            mark = _own_mark(over, top, f"the master must compare A with what was read by {who}, but ")
            read_here.add(top)
        over.marks.setdefault(top, mark)
    return read_here


def _own_mark(over: Pass[Any], row: int, opening: str) -> bytes:
    """A bad entry is no worker's fault, so an error about one goes without the `opening`."""
    try:
        return over.own_mark(row)
    except InputError as error:
        raise (error if error.entry else error.after(opening)) from None


def _marks_in(over: Pass[Any], testimony: Testimony) -> dict[int, bytes] | None:
    """None if anything in the report has the wrong shape."""
    if len(testimony.arrays) < 2:
        return None
    tops, marks, *findings = testimony.arrays
    if tops.shape[1] != 1 or tops.dtype != np.int64 or marks.shape != (len(tops), MARK_BYTES):
        return None
    own = dict(zip(tops[:, 0].tolist(), map(bytes, marks), strict=True))
    runs = testimony.examined
    fits = over.fits(runs, findings) and all(top in own for top, _ in runs) if runs else not findings
    return own if fits and all(0 <= top < over.source.shape[0] for top in own) else None
