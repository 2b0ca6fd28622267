"""The kinds of number that users bring."""

from typing import Any

import numpy as np

from lcsud.coding.numbers.encodings.base import Collector, Domain, Factor, Lifted, Transpose
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.galois_fields import domain_over
from lcsud.coding.numbers.encodings.integers import Integers
from lcsud.coding.numbers.encodings.residues import Residues
from lcsud.coding.numbers.source import Source

__all__ = ["Collector", "Domain", "Factor", "Lifted", "Transpose", "domain_for"]


def domain_for(
    A: Source, field: Any, points: int, dtype: np.dtype[Any] | None = None, sparse: bool = False
) -> Domain:
    """`field` is None, a prime or a galois class, and the code needs `points` points.

    `dtype` is the kind of float that A is to be treated as, if the user has named one. With `sparse`, the
    arithmetic is one that has a sparse kernel.
    """
    if field is None:
        return Floats(A, dtype) if dtype is not None or A.dtype.kind in "fc" else Integers(A)
    if isinstance(field, int):
        return Residues(A, field, points, sparse)
    return domain_over(field, A, points, sparse)
