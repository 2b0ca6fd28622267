"""Codes whose pieces travel, and are kept, as small integers. `encodings/small_integers.py` says how.

Only the form of the pieces is new. An audit still codes them again as floats, which also checks this form.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import hypot
from typing import NamedTuple

import numpy as np

from lcsud.coding import spans
from lcsud.coding.codes.base import CodedPart, padded
from lcsud.coding.codes.dense import RowBlocks
from lcsud.coding.codes.lagrange import SystematicLagrange, multiplications
from lcsud.coding.codes.systematic import DenseSystematic
from lcsud.coding.numbers.arithmetic import Arithmetic, Array
from lcsud.coding.numbers.arithmetic.real import INTEGER_TYPES
from lcsud.coding.numbers.encoded import EncodedMatrix
from lcsud.coding.numbers.encodings.small_integers import SmallIntegers, Weights, generator
from lcsud.coding.numbers.scales import ZERO
from lcsud.coding.spans import ROWS, Span, Spans, shifted
from lcsud.coding.tolerance import CodeSize


class Widths(NamedTuple):
    """What a worker must know of a narrow shard before its pieces come."""

    plain_lines: int
    """The first so many of the shard."""
    plain_type: int
    parity_type: int
    """Indices into INTEGER_TYPES. The one after its last stands for the arithmetic's own floats."""

    @classmethod
    def of(cls, plain_lines: int, encoding: SmallIntegers) -> "Widths":
        types = [*INTEGER_TYPES, encoding.arithmetic.dtype]
        return cls(plain_lines, types.index(np.dtype(encoding.plain)), types.index(np.dtype(encoding.parity)))


class _Rows(NamedTuple):
    """Of one block."""

    integers: Array
    exponents: Array
    """As a column. A's rows of zeros have ZERO, and padding has 0."""

    @classmethod
    def read(cls, encoded: EncodedMatrix, dtype: str, rows: slice) -> "_Rows":
        height, integers = rows.stop - rows.start, encoded.own_rows(rows, np.dtype(dtype))
        exponents = encoded.survey.scales.of(rows)  # which are known once the rows have been read
        return cls(padded(integers, height, encoded.shape[1]), padded(exponents, height, 1))

    def arrays(self, arithmetic: Arithmetic, length: float = 1.0) -> tuple[Array, Array]:
        """The rows' units and their integers. Parity is divided by the `length` of its weights."""
        units = np.ldexp(1 / length, -np.maximum(0, self.exponents))
        return units.astype(arithmetic.dtype), self.integers


class NarrowCopies(RowBlocks):
    """With L=1, every shard is A."""

    def __init__(self, encoded: EncodedMatrix, encoding: SmallIntegers) -> None:
        super().__init__(encoded, blocks=1, axis=ROWS)
        self._type, self.widths = encoding.plain, Widths.of(self.length, encoding)
        self._row_bytes, _ = encoding.row_bytes(self.width)

    def bytes_of(self, span: Span) -> int:
        return spans.size([span]) * self._row_bytes

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        return max(1, size // self._row_bytes)

    def coded_parts(self, rows: Span, pieces: Mapping[int, Spans]) -> Iterator[CodedPart]:
        arrays = _Rows.read(self.encoded, self._type, slice(*rows)).arrays(self.arithmetic)
        return (CodedPart(worker, rows, 0, arrays) for worker in pieces)


class NarrowSystematic(DenseSystematic):
    def __init__(self, encoded: EncodedMatrix, encoding: SmallIntegers, size: CodeSize) -> None:
        super().__init__(encoded, size)
        self._encoding, self.widths = encoding, Widths.of(size.blocks * self.extent, encoding)
        self._plain_bytes, self._parity_bytes = encoding.row_bytes(self.width)
        if encoding.weights:
            self.lagrange = self._coder.lagrange = _WholeParity(self.arithmetic, size, encoding.weights)

    def bytes_of(self, span: Span) -> int:
        (start, stop), edge = span, self.blocks * self.extent
        plain = max(0, min(stop, edge) - start)
        return plain * self._plain_bytes + (stop - start - plain) * self._parity_bytes

    def rows_in(self, size: int, first: int, pieces: Spans) -> int:
        return max(1, size // max(self._plain_bytes, self._parity_bytes))

    def _at_places(self, rows: Span, places: tuple[int, ...]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        plain = {place: self.lagrange.plain_block(place) for place in places}
        parity = tuple(place for place in places if plain[place] is None)
        wanted = range(self.blocks) if parity and self._encoding.weights else set(plain.values())
        blocks = {
            block: _Rows.read(self.encoded, self._encoding.plain, shifted(slice(*rows), block * self.extent))
            for block in wanted
            if block is not None
        }
        for place, block in plain.items():
            if block is not None:
                yield place, blocks[block].arrays(self.arithmetic)
            elif self._encoding.weights:
                yield (
                    place,
                    self._parity(list(blocks.values()), self._encoding.weights[place - self.blocks - 1]),
                )
        if parity and not self._encoding.weights:
            for place, (floats,) in super()._at_places(rows, parity):
                yield place, (np.ones((len(floats), 1), floats.dtype), floats)

    def _parity(self, blocks: list[_Rows], weights: tuple[int, ...]) -> tuple[Array, Array]:
        """Terms may wrap round in so narrow a type. Their sum is known to fit, so it comes out right."""
        exponents = np.max([block.exponents for block in blocks], axis=0)
        total = np.zeros(blocks[0].integers.shape, self._encoding.parity)
        for weight, block in zip(weights, blocks, strict=True):
            factors = np.int64(weight) << np.where(block.exponents == ZERO, 0, exponents - block.exponents)
            total += np.multiply(
                block.integers, factors.astype(total.dtype), dtype=total.dtype, casting="unsafe"
            )
        multiplications.set(multiplications.get() + len(weights) * total.size)
        return _Rows(total, exponents).arrays(self.arithmetic, hypot(*weights))


class _WholeParity(SystematicLagrange):
    """Its places lie on no polynomial, so they are decoded by solving for the blocks."""

    def __init__(self, arithmetic: Arithmetic, size: CodeSize, weights: Weights) -> None:
        super().__init__(arithmetic, size)
        self._generator = generator(np.array(weights))

    def carrying(self, known: tuple[int, ...] | None, wanted: tuple[int, ...] | None) -> Array:
        def rows(points: Sequence[int] | None) -> Array:
            return (
                self._generator[: self._blocks] if points is None else self._generator[np.subtract(points, 1)]
            )

        return np.ascontiguousarray(np.linalg.solve(rows(known).T, rows(wanted).T).T, self._arithmetic.dtype)
