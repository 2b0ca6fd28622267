"""Any bytes, Lagrange-coded into shares of which any few give them back. Shares are numbered from 1."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from lcsud.coding.codes.lagrange import Lagrange
from lcsud.coding.numbers.arithmetic import Array, PrimeField

NEEDED, MADE = 8, 24
"""With fewer made, five or six workers would have to keep many shares twice to outlast three losses."""

_PRIME, _BYTES = 2**61 - 1, 7  # that one element carries


def into_shares(data: bytes) -> list[Array]:
    """Each is one column of int64."""
    field, padded = PrimeField(_PRIME), data + bytes(-len(data) % (NEEDED * _BYTES))
    words = np.zeros((len(padded) // _BYTES, 8), np.uint8)
    words[:, :_BYTES] = np.frombuffer(padded, np.uint8).reshape(-1, _BYTES)
    blocks = words.view(field.dtype).reshape(NEEDED, -1, 1)
    shares = np.empty((MADE, *blocks.shape[1:]), field.dtype)
    Lagrange(field, NEEDED).encode_for_all(tuple(range(1, MADE + 1)), list(blocks), shares)
    return list(shares)


def from_shares(shares: Mapping[int, Array], length: int) -> bytes | None:
    """So many bytes, or None if too few shares have the right form. A damaged one gives other bytes."""
    field, shape = PrimeField(_PRIME), (-(-length // (NEEDED * _BYTES)), 1)
    fitting = (
        (number, share)
        for number, share in shares.items()
        if 1 <= number <= MADE
        and (share.shape, share.dtype) == (shape, field.dtype)
        and field.contains(share)
    )
    if len(used := dict(islice(fitting, NEEDED))) < NEEDED:
        return None
    Lagrange(field, NEEDED).decode(used, blocks := np.empty((NEEDED, *shape), field.dtype))
    return blocks.view(np.uint8)[..., :_BYTES].tobytes()[:length]
