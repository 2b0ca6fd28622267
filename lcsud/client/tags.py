"""What a master leaves with the workers of a named matrix, as bytes that only another master reads.

The tag says what was asked for, what A was, and which code was chosen. The survey is what the master would
otherwise have to read all of A for. It is of use only if A can be seen to be the same without reading it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np
from xxhash import xxh3_64_digest, xxh3_64_intdigest

from lcsud.client.fingerprints import Fingerprint
from lcsud.client.preparing import Choices
from lcsud.coding import spans
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.passes import DIGEST_BYTES, MARK_BYTES, Surveying
from lcsud.coding.numbers.source import Source, SparseSource
from lcsud.coding.recipes import Recipe
from lcsud.coding.tolerance import CodeSize, Redundancy

_CHECKSUM = 8  # bytes


class Tag(NamedTuple):
    options: Mapping[str, str]
    """That the user gave, each in words."""
    kind: str
    """A's shape and type, as `kind_of` gives them."""
    version: bytes
    """The source's, if there is a survey."""
    fingerprint: Fingerprint
    choices: Choices
    placement: str | None
    recipe: Recipe
    survey: int
    survey_bytes: int
    """Its digest and its length. Both are 0 if there is none."""

    def packed(self) -> Array:
        body = msgpack.packb(self, unicode_errors="surrogateescape")
        return np.frombuffer(xxh3_64_digest(body) + body, np.uint8)[None]

    @classmethod
    def unpacked(cls, row: Array) -> "Tag | None":
        """None if it has been damaged."""
        checksum, body = (part.tobytes() for part in np.split(row.ravel(), [_CHECKSUM]))
        if xxh3_64_digest(body) != checksum:
            return None
        plain = cls(*msgpack.unpackb(body, use_list=False, unicode_errors="surrogateescape"))
        scheme, size, redundancy, fullest, workers, sparse = plain.choices
        return plain._replace(
            fingerprint=Fingerprint(*plain.fingerprint),
            choices=Choices(
                scheme, CodeSize(*size), Redundancy(*redundancy), Redundancy(*fullest), workers, sparse
            ),
            recipe=Recipe(*plain.recipe),
        )

    def difference(self, options: Mapping[str, str], source: Source) -> str | None:
        """In words, if any shows without a look at the numbers."""
        for option, value in options.items():
            if value != (before := self.options.get(option)):
                return f"{option} is {value}, and was {before}"
        return None if (kind := kind_of(source)) == self.kind else f"A is {kind}, and was {self.kind}"


def kind_of(source: Source) -> str:
    rows, columns = source.shape
    return f"{'sparse ' * isinstance(source, SparseSource)}{rows}×{columns} {source.dtype.name}"


def packed_survey(surveying: Surveying) -> bytes:
    """Of all of A. The arrays' shapes are left out, as they follow from the code."""
    marks = (surveying.marks[top] for top in sorted(surveying.marks))
    return b"".join([*(array.tobytes() for array in _arrays(surveying)), *marks])


def restore_survey(surveying: Surveying, survey: bytes, fingerprint: Fingerprint) -> None:
    """Into one that has seen no slab yet."""
    data, arrays = np.frombuffer(survey, np.uint8), []
    for blank in _arrays(surveying):
        own, data = np.split(data, [blank.nbytes])
        arrays.append(np.frombuffer(own.tobytes(), blank.dtype).reshape(blank.shape))
    surveying.take(surveying.left, arrays)
    for top, mark in zip(fingerprint.edges[:-1], map(bytes, data.reshape(-1, MARK_BYTES)), strict=True):
        surveying.marks[top], surveying.digests[top] = mark, mark[:DIGEST_BYTES]


def digest_of(survey: bytes) -> int:
    """It is never 0."""
    return xxh3_64_intdigest(survey) >> 1 or 1


def _arrays(surveying: Surveying) -> tuple[Any, ...]:
    return surveying.arrays(spans.union([(0, surveying.source.shape[0])]))
