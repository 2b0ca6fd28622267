"""Whether a matrix's entries are scattered over more of the operand than a cache holds.

If so, workers sort them into panels, and note for each which of its panel's lines it is in.
"""

import numpy as np

from lcsud.coding.numbers.arithmetic import Array

LINE_IN_PANEL = np.dtype(np.uint16)
_TOGETHER = 8  # elements of a vector that memory delivers at once
_CACHED = 1 << 14  # such deliveries: a mebibyte
_SAMPLES, _SAMPLE = 9, 1 << 16  # runs of entries, and their length


def may_be_scattered(width: int) -> bool:
    return width > _CACHED * _TOGETHER


def is_scattered(indices: Array) -> bool:
    """Of all the entries, line by line. Banded matrices are not, however large."""
    firsts = np.unique(np.linspace(0, max(0, len(indices) - _SAMPLE), _SAMPLES).astype(int))
    deliveries = [len(np.unique(indices[first : first + _SAMPLE] // _TOGETHER)) for first in firsts]
    return bool(np.median(deliveries) > _CACHED)
