"""What formats that list their entries have in common: shapes and symmetries."""

import numpy as np

from lcsud.coding.errors import Advice, InputError
from lcsud.coding.numbers.entries import Entries, with_room
from lcsud.host.memory import require_room

SYMMETRIES = GENERAL, SYMMETRIC, SKEW, HERMITIAN = "general", "symmetric", "skew-symmetric", "hermitian"

LONGEST_AXIS = 2**62


def require_shape(shape: tuple[int, int], symmetry: str = GENERAL) -> None:
    rows, columns = shape
    if max(shape) > LONGEST_AXIS:
        raise InputError(f"its header claims {rows}×{columns}, but no axis can be over 2**62", "correct it")
    if symmetry != GENERAL and rows != columns:
        raise InputError(
            f"its header says {symmetry}, but {rows}×{columns} is not square", "correct the header"
        )


def mirrored(
    entries: Entries, symmetry: str, remedy: Advice = "correct it or the header", first: int = 1
) -> Entries:
    """With a symmetry, each entry stands for its mirror image too. The file counts from `first`."""
    if symmetry == GENERAL:
        return entries
    require_room(48 * entries.count, "mirroring its entries")
    if twice := _on_both_sides(entries):
        row, column = twice
        raise InputError(
            f"the entry ({row + first}, {column + first}) is given on both sides of the diagonal of a "
            f"{symmetry} matrix",
            remedy,
        )
    other = entries.picked(entries.rows != entries.columns).T
    values = other.values
    values = -with_room(values) if symmetry == SKEW else values.conj() if symmetry == HERMITIAN else values
    return Entries(
        entries.shape,
        rows=np.concatenate([entries.rows, other.rows]),
        columns=np.concatenate([entries.columns, other.columns]),
        values=np.concatenate([entries.values, values]),
    )


def _on_both_sides(entries: Entries) -> tuple[int, int] | None:
    rows, columns = entries.rows, entries.columns
    is_above = rows < columns
    if not (is_above.any() and (rows > columns).any()):
        return None
    lower = Entries(entries.shape, np.maximum(rows, columns), np.minimum(rows, columns), is_above)
    lower = lower.picked(lower.order())
    twice = np.flatnonzero(~lower.are_first()[1:] & (lower.values[1:] != lower.values[:-1]))
    return lower.place_of(twice[0], 0) if len(twice) else None
