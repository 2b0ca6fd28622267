"""Float products with a thin factor, which the compiled kernel does better than BLAS.

BLAS first copies a piece into an order of its own. With few columns, that copy takes longer than the
arithmetic, and a piece of small integers would have to be widened before it as well.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lcsud.coding.numbers.arithmetic import kernel
from lcsud.coding.numbers.arithmetic.base import Array, is_transposed
from lcsud.coding.numbers.arithmetic.kernel import as_doubles

_TILED_COLUMNS = range(2, 17)  # BLAS copies nothing for a vector
_TILED_INNER = range(32, 1 << 14)
_LEAST_TILED_ROWS = 64  # that make up for copying the operand
_MOST_WIDENED_COLUMNS = 4
_LEAST_SUMMED = 4  # columns, which make a vector of the processor's
_MOST_MIXED = 8  # blocks. For more, BLAS makes up for the copy
_WORTH_A_THREAD = 1 << 21  # elements of a piece


def takes(piece: Array, columns: int) -> bool:
    """Whether `product` is the quicker way. The piece holds float64 or small integers."""
    if piece.dtype.kind != "f":
        is_thin = piece.size > 0 and 0 < columns <= _MOST_WIDENED_COLUMNS
    else:
        rows, inner = piece.shape
        is_thin = columns in _TILED_COLUMNS and inner in _TILED_INNER and rows >= _LEAST_TILED_ROWS
        is_thin = is_thin and piece.strides[1] == piece.itemsize == 8
    return is_thin and bool((instructions := kernel.in_use()) and instructions.has_floats)


def product(piece: Array, operand: Array) -> Array:
    """In float64."""
    (rows, _), (_, columns) = piece.shape, operand.shape
    if piece.dtype.kind == "f":
        return _multiply("tiles", piece, piece, as_doubles(operand), (rows, columns))
    if is_transposed(piece) or piece.strides[1] != piece.itemsize:
        return _multiply("sums", piece, as_doubles(operand.T), piece.T, (columns, rows)).T
    return _multiply("dots", piece, piece, as_doubles(operand.T), (rows, columns))


def in_bands(left: Array, right: Array, band: int) -> Array | None:
    """left · right for each band of the inner axis, one below the other. None if BLAS should do it.

    It reads the right factor once, and the left should have only a few rows.
    """
    (inner, columns), instructions = right.shape, kernel.in_use()
    is_plain = right.dtype == np.float64 and right.flags.c_contiguous and right.flags.aligned
    if not (is_plain and inner and columns >= _LEAST_SUMMED and instructions and instructions.has_floats):
        return None
    from lcsud.coding.numbers.arithmetic._kernel import multiply_reals

    out = np.empty((-(-inner // band) * len(left), columns))
    multiply_reals(instructions.name, "sums", "float64", left, right, out, 1, band)
    return out


def mixes(blocks: Sequence[Array], out: Array) -> bool:
    """Whether `mix` can take them."""
    is_plain = all(array.flags.c_contiguous and array.flags.aligned for array in (*blocks, out[0]))
    are_doubles = all(array.dtype == np.float64 for array in (*blocks, out))
    return len(blocks) <= _MOST_MIXED and is_plain and are_doubles and kernel.in_use() is not None


def mix(weights: Array, blocks: Sequence[Array], out: Array) -> None:
    """As `Arithmetic.mix_into`, in one pass over the blocks."""
    from lcsud.coding.numbers.arithmetic._kernel import mix_reals

    mix_reals(as_doubles(weights), tuple(block.reshape(-1) for block in blocks), out.reshape(len(out), -1))


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """NumPy takes longer over this than over a small product."""
    return dtype.name


def _multiply(method: str, piece: Array, left: Array, right: Array, shape: tuple[int, int]) -> Array:
    from lcsud.coding.numbers.arithmetic._kernel import multiply_reals

    instructions, out = kernel.in_use(), np.empty(shape)
    assert instructions
    threads = max(1, min(kernel.threads.get(), piece.size // _WORTH_A_THREAD))
    multiply_reals(instructions.name, method, _name_of(piece.dtype), left, right, out, threads)
    return out
