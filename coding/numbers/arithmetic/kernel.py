"""Which kernel this process multiplies with: the compiled one, if it was built, or NumPy.

Every kernel takes the same pieces, and gives the same products but for rounding. So each process chooses by
itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from os import environ
from typing import NamedTuple

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic.base import Array

VARIABLE = "LCSUD_KERNEL"
NUMPY = "numpy"
_NOT_BUILT = "the compiled one was not built in this copy of lcsud"

threads = ContextVar("threads", default=1)
"""That one of the current thread's products may use."""
_is_off = ContextVar("is_off", default=False)


class Instructions(NamedTuple):
    """A version of the compiled kernel, for some kind of processor."""

    name: str
    digit_bits: int
    """Zero if it has no tiles modulo a prime."""
    tile_rows: int
    tile_columns: int
    has_floats: bool


def available() -> list[Instructions]:
    """The best is last."""
    try:
        from lcsud.coding.numbers.arithmetic._kernel import instruction_sets
    except ImportError:
        return []
    return list(map(Instructions._make, instruction_sets()))


def in_use() -> Instructions | None:
    """None stands for NumPy. An arithmetic keeps the kernel that it was made with."""
    return None if _is_off.get() else chosen()


@contextmanager
def switched_off() -> Iterator[None]:
    """For setting the two side by side."""
    token = _is_off.set(True)
    try:
        yield
    finally:
        _is_off.reset(token)


@cache
def chosen() -> Instructions | None:
    asked = environ.get(VARIABLE, "").strip().lower()
    if asked == NUMPY:
        return None
    by_name = {instructions.name: instructions for instructions in available()}
    if asked and asked not in by_name:
        reason = "there is no such kernel for this processor" if by_name else _NOT_BUILT
        raise InputError(
            f"{VARIABLE} is {environ[VARIABLE]!r}, but {reason}",
            f"unset it, or choose from {', '.join([NUMPY, *by_name])}",
        )
    return by_name[asked] if asked else next(reversed(by_name.values()), None)


def as_doubles(matrix: Array) -> Array:
    """As the compiled kernel reads a float operand; a copy, if need be."""
    return np.require(matrix, np.float64, ("C", "A"))


def description() -> str:
    if instructions := in_use():
        return f"compiled, {instructions.name}"
    if available():
        return f"{NUMPY}, as {VARIABLE} asks"
    remedy = "install again with a C compiler, and with pip's -e if you run it in its source folder"
    return f"{NUMPY}, as {_NOT_BUILT}; for that, {remedy}"
