"""Whether a matrix's entries are scattered over more of the operand than a cache holds.

If so, workers sort them into panels, and note for each which of its panel's lines it is in.
"""

from typing import NamedTuple

import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.tuning import Tuning

LINE_IN_PANEL = np.dtype(np.uint16)
_TOGETHER = 8  # elements of a vector that memory delivers at once
_SAMPLES, _SAMPLE = 9, 1 << 16  # runs of entries, and their length


def is_scattered(indices: Array, width: int, tuning: Tuning) -> bool:
    """Of all the entries, line by line. Banded matrices are not, however large."""
    if width <= tuning.cached_elements:
        return False
    firsts = np.unique(np.linspace(0, max(0, len(indices) - _SAMPLE), _SAMPLES).astype(int))
    deliveries = [len(np.unique(indices[first : first + _SAMPLE] // _TOGETHER)) for first in firsts]
    return bool(np.median(deliveries) * _TOGETHER > tuning.cached_elements)


class Pattern(NamedTuple):
    """What a worker must know of a sparse shard before its pieces come."""

    entries: int
    longest_line: int
    longest_across: int
    """The most lines that have an entry at one index."""
    is_scattered: int
    """1 if the entries are worth sorting into panels, and otherwise 0."""
