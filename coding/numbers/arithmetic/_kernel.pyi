"""Built from kernel/. Each array's rows must be aligned and contiguous. Exact elements have one size."""

from lcsud.coding.numbers.arithmetic.base import Array
from lcsud.coding.numbers.arithmetic.digit_planes import Plan

def instruction_sets() -> list[tuple[str, int, int, int, bool]]:
    """Those that this processor has, the best last. Each is the fields of a `kernel.Instructions`."""

def multiply(
    instructions: str,
    method: str,
    modulus: int,
    plan: Plan | None,
    left: Array,
    right: Array,
    out: Array,
    threads: int,
) -> None:
    """The methods are prime dots, prime sums, prime tiles, binary dots and binary tiles.

    Dots take the right factor transposed, and prime tiles a plan. No factor may be empty.
    """

def multiply_reals(
    instructions: str,
    method: str,
    piece_type: str,
    left: Array,
    right: Array,
    out: Array,
    threads: int,
    band: int = 0,
) -> None:
    """The methods are dots, sums and tiles. All is float64, but dots and sums also take a piece of integers.

    The piece is the left factor, except in sums. Dots take the right one transposed. With a `band`, sums cut
    the inner axis into runs so long, and give a product for each, one below the other.
    """

def mix_reals(weights: Array, arrays: tuple[Array, ...], out: Array) -> None:
    """`out` gets the product of the weights with the matrix whose rows are the arrays. All are float64."""

def multiply_lines(
    prime: int,
    lines: Array,
    is_compressed: bool,
    indices: Array,
    values: Array,
    across: bool,
    right: Array,
    out: Array,
) -> None:
    """`lines` has each entry's line, or if compressed, where each line begins and where the last ends.

    A prime of 0 stands for float64. The product is then added to what `out` holds.
    """
