"""The project's errors. They live in the lowest layer so that every layer can raise them.

An error keeps its entry and its remedy as data. Code on the way up may renumber the entry, and the command
line spells options as flags, but nobody edits a message's text.
"""

import operator
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self


class Entry(NamedTuple):
    """The entry that an error is about."""

    matrix: str | None
    """Its name, or None for the product."""
    place: tuple[int, ...]

    def __str__(self) -> str:
        place = list(map(int, self.place))
        return f"entry {place} of the product" if self.matrix is None else f"{self.matrix}{place}"


class Option(NamedTuple):
    """A setting that advice names: an argument in Python, and a flag on the command line."""

    name: str
    value: object = None

    def __str__(self) -> str:
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={'' if value is None else value}"

    def as_flag(self) -> str:
        flag = "--" + self.name.replace("_", "-")
        return flag if self.value is None else f"{flag} {self.value}"


Advice = str | tuple[str | Option, ...]
Spelling = Callable[[Option], str]


def worded(advice: Advice, spell: Spelling) -> str:
    return "".join(spell(part) if isinstance(part, Option) else part for part in advice)


class Error(Exception):
    """The base of every error that lcsud raises. Its message names the cause, and then any remedy.

    >>> try:
    ...     cluster.delay(9, 1.0)
    ... except lcsud.Error as error:
    ...     print(error)
    there is no worker 9; this cluster's are numbered 1 to 6
    """

    def __init__(self, problem: str = "", remedy: Advice = "", entry: Entry | None = None) -> None:
        """With an entry, the problem goes on from its name, as in "is nan"."""
        self.problem, self.remedy, self.entry = problem, remedy, entry
        super().__init__(self.worded(str))

    @property
    def cause(self) -> str:
        """The message without the remedy."""
        return f"{self.entry} {self.problem}" if self.entry else self.problem

    def worded(self, spell: Spelling) -> str:
        return f"{self.cause}; {worded(self.remedy, spell)}" if self.remedy else self.cause

    def after(self, opening: str) -> Self:
        """The same error, with some words before it."""
        return type(self)(opening + self.cause, self.remedy)

    def moved(self, place_of: Callable[..., tuple[int, ...]]) -> Self:
        """The same error, with any entry at another place."""
        entry = self.entry and Entry(self.entry.matrix, place_of(*self.entry.place))
        return type(self)(self.problem, self.remedy, entry)


class InputError(Error, ValueError):
    """An argument or a file has a value that cannot be used. Nothing was changed."""


class InputTypeError(Error, TypeError):
    """An argument has a type that cannot be used. Nothing was changed."""


class ResultOverflowError(Error, OverflowError):
    """The exact integer product has an entry that int64 cannot hold."""


class ClusterError(Error, RuntimeError):
    """The cluster could not do the job.

    There were too few workers for too long, A's file was needed and could not be read, the cluster is closed,
    or the matrix has been released.
    """


class SlackWarning(RuntimeWarning):
    """Groups have fewer than L+S workers, so they tolerate fewer stragglers. A cluster warns only once."""


@contextmanager
def relocated(place_of: Callable[..., tuple[int, ...]]) -> Iterator[None]:
    """For work on a part of a matrix: an error's entry gets its place in the whole."""
    try:
        yield
    except Error as error:
        if not error.entry:
            raise
        raise error.moved(place_of) from None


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
