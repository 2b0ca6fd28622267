"""What is learnt from reading A: the scales of its rows, and the check's products.

A survey is of some rows. That of a slab depends on no other slab, so slabs can be surveyed anywhere and in
any order, and added up to the survey of all of A.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lcsud.coding.numbers.arithmetic import Arithmetic, Array
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.scales import Scales


class Patch(NamedTuple):
    """A rectangle of a larger array."""

    top: int
    left: int
    array: Array

    def add(self, part: "Patch", arithmetic: Arithmetic) -> None:
        """It lies within this one."""
        top, left, (height, width) = part.top - self.top, part.left - self.left, part.array.shape
        arithmetic.add_to(self.array[top : top + height, left : left + width], part.array)


class Probe(Protocol):
    """Multiplies A, its transpose or AᴴA by the random rows with which products are checked."""

    def blank(self, rows: slice) -> Patch:
        """Zeros, for the part of that product which some rows of A add to."""

    def of_rows(self, rows: slice, block: Array, scales: Scales) -> Patch:
        """What they add. They have been measured into `scales`."""

    def of_entries(self, entries: Entries, scales: Scales) -> Array:
        """All of the product, for a sparse A."""


@dataclass(frozen=True, slots=True)
class Survey:
    scales: Scales
    """They are empty unless the arithmetic rounds."""
    probed: list[Patch]
    """One for each probe."""

    @classmethod
    def blank(cls, rows: slice, columns: int, arithmetic: Arithmetic, probes: Sequence[Probe]) -> "Survey":
        """The rows are counted in the arithmetic, where one of the user's may be several."""
        measured, width = (rows, columns) if arithmetic.inexact else (slice(0, 0), 0)
        return cls(Scales(measured, width, arithmetic.dtype), [probe.blank(rows) for probe in probes])

    def add(self, other: "Survey", arithmetic: Arithmetic) -> None:
        """Its rows lie among these, and have not been added before."""
        self.scales.add(other.scales)
        for total, part in zip(self.probed, other.probed, strict=True):
            total.add(part, arithmetic.widest)
