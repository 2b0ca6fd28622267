"""The matrices that have names. Their pieces outlive a master, so that the next one can claim them."""

from collections.abc import Collection
from dataclasses import dataclass, field

from lcsud.protocol import messages as m


@dataclass(slots=True)
class _Named:
    tag: m.Tag
    survey: int = 0
    shares: dict[int, m.Arrays] = field(default_factory=dict)
    unclaimed_for: float | None = None
    """Seconds spent with masters that have not placed it. It is None while one has."""
    is_asked_for: bool = False
    """By this master, which may have to read all of A before it claims the matrix."""


class Names:
    def __init__(self) -> None:
        self._by_id: dict[int, _Named] = {}

    def __contains__(self, matrix_id: int) -> bool:
        return matrix_id in self._by_id

    def roster(self) -> tuple[int, ...]:
        """As in Hello. That of the latest Tag."""
        return next((named.tag.roster for named in reversed(self._by_id.values())), ())

    def shares_of(self, matrix_id: int) -> tuple[int, tuple[int, ...]]:
        """As in Holding."""
        named = self._by_id.get(matrix_id)
        return (named.survey, tuple(named.shares)) if named else (0, ())

    def take_tag(self, tag: m.Tag) -> int | None:
        """Returns the id of any other matrix that had the name, if no master wants it either."""
        own, other = self._by_id.pop(tag.matrix_id, None), self._named(tag.name)
        self._by_id[tag.matrix_id] = _Named(tag, own.survey, own.shares) if own else _Named(tag)
        if not other:
            return None
        del self._by_id[other.tag.matrix_id]
        return None if other.unclaimed_for is None else other.tag.matrix_id

    def take_share(self, share: m.Share) -> None:
        if not (named := self._by_id.get(share.matrix_id)):
            raise m.ProtocolError("the master sent the survey of a matrix that it never named")
        if named.survey != share.survey:
            named.survey, named.shares = share.survey, {}
        named.shares[share.number] = share.arrays

    def answer(self, inquiry: m.Inquire) -> m.Found:
        if not (named := self._named(inquiry.name)):
            return m.Found(inquiry.number)
        named.is_asked_for = True
        tag, shares = named.tag, named.shares
        arrays = sum((shares[number] for number in shares if number in inquiry.shares), tag.arrays)
        return m.Found(
            inquiry.number, tag.matrix_id, tag.roster, tag.places, named.survey, tuple(shares), arrays
        )

    def claim(self, matrix_id: int) -> None:
        if named := self._by_id.get(matrix_id):
            named.unclaimed_for = None

    def disown_all_but(self, placed: Collection[int]) -> None:
        for matrix_id, named in self._by_id.items():
            named.unclaimed_for = None if matrix_id in placed else named.unclaimed_for or 0.0
            named.is_asked_for = False

    def forget(self, matrix_id: int) -> None:
        self._by_id.pop(matrix_id, None)

    def age(self, seconds: float, patience: float) -> list[m.Tag]:
        """Let time pass with a master. Returns the tags of those that have been unclaimed for too long."""
        overdue = []
        for named in self._by_id.values():
            if named.unclaimed_for is not None and not named.is_asked_for:
                named.unclaimed_for += seconds
                overdue += [named.tag] if named.unclaimed_for > patience else []
        return overdue

    def _named(self, name: str) -> _Named | None:
        return next((named for named in self._by_id.values() if named.tag.name == name), None)
