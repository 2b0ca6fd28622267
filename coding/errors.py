"""The project's errors. They live in the lowest layer so that every layer can raise them."""

import contextlib
import operator
import re
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any


class Error(Exception):
    """Base of every error that lcsud raises."""


class InputError(Error, ValueError):
    """An argument or a file has a value that cannot be used. Nothing was changed."""


class InputTypeError(Error, TypeError):
    """An argument has a type that cannot be used. Nothing was changed."""


class ResultOverflowError(Error, OverflowError):
    """The exact integer product has an entry that int64 cannot hold."""


class ClusterError(Error, RuntimeError):
    """The cluster could not do the job: too few workers, or it is closed."""


class SlackWarning(RuntimeWarning):
    """Rounds are running with fewer than L+S workers, so they tolerate fewer stragglers."""


@contextlib.contextmanager
def relocated(place_of: Callable[[int, int], tuple[int, int]]) -> Iterator[None]:
    """For work on some of a matrix's entries: an error that names one of them gets its place in the whole."""
    try:
        yield
    except (InputError, ResultOverflowError) as error:
        if not (found := re.search(r"\[(\d+), (\d+)\](?= is | of the product)", str(error))):
            raise
        row, column = place_of(int(found[1]), int(found[2]))
        raise type(error)(str(error).replace(found[0], f"[{row}, {column}]", 1)) from None


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, or explain why the argument `name` cannot take it."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputTypeError(f"{name} must be an integer, not {type(value).__name__} ({value!r})")
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return operator.index(value)


def real_number(name: str, value: Any, least: float) -> float:
    """Return `value` as a finite float, or explain why the argument `name` cannot take it."""
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise InputTypeError(f"{name} must be a number, not {type(value).__name__} ({value!r})")
    if not least <= value <= sys.float_info.max:
        raise InputError(f"{name} must be finite and at least {least:g}, not {value}")
    return float(value)
