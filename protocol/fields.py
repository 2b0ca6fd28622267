"""The rules for the fields of each kind of message, which follow from their annotations."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

from lcsud.coding.products import GRAM, ProductKind
from lcsud.protocol.messages import Message, ProtocolError, Task

MAX_TEXT = 4096

Rule = Callable[[Any], Any]
"""Takes a value of the right type, and gives it as the message has it. It raises TypeError or ValueError."""


class Kind:
    def __init__(self, message_type: Any) -> None:
        hints = get_type_hints(message_type)
        self.type: Callable[..., Message] = message_type
        self.has_arrays = hints.pop("arrays", None) is not None
        get = attrgetter(*hints)
        self.values_of = get if len(hints) > 1 else lambda message: (get(message),)
        self._name, self._names = message_type.__name__, list(hints)
        # Every message of every round is checked, and loops that each see one type take half the time.
        listed = list(enumerate(hints.values()))
        self._integers = [index for index, hint in listed if hint is int]
        self._floats = [index for index, hint in listed if hint is float]
        self._others = [
            (index, get_origin(hint) or hint, _rule_for(hint))
            for index, hint in listed
            if hint not in (int, float)
        ]

    def checked(self, values: Any) -> list[Any]:
        """The fields of a message, from the values in its header."""
        if type(values) is not tuple or len(values) != len(self._names):
            raise ProtocolError(f"{self._name} must have {len(self._names)} fields")
        fields = [*values]
        try:
            for index in self._integers:
                if type(fields[index]) is not int or fields[index] < 0:
                    raise ValueError
            for index in self._floats:
                if type(fields[index]) is not float or not 0.0 <= fields[index] < inf:
                    raise ValueError
            for index, expected, rule in self._others:
                if type(fields[index]) is not expected:
                    raise ValueError
                if rule:
                    fields[index] = rule(fields[index])
        except (TypeError, ValueError):
            field = f"{self._name}.{self._names[index]}"
            raise ProtocolError(f"{field} has the wrong type or is out of range") from None
        return fields


def _rule_for(annotation: Any) -> Rule | None:
    if get_origin(annotation) is not tuple:
        return _text if annotation is str else None
    item, _ = get_args(annotation)
    return _counts if item is int else _tasks if item is Task else _spans


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


def _text(text: str) -> str:
    _require(len(text) <= MAX_TEXT)
    return text


def _counts(values: tuple[Any, ...]) -> tuple[int, ...]:
    for value in values:
        if type(value) is not int or value < 0:
            raise ValueError
    return values


def _spans(rows: tuple[Any, ...]) -> tuple[Any, ...]:
    _require(all(type(row) is tuple and len(_counts(row)) == 2 for row in rows))
    return rows


@lru_cache(maxsize=64)  # they are the same round after round
def _tasks(rows: tuple[Any, ...]) -> tuple[Task, ...]:
    return tuple(map(_task, rows))


def _task(row: Any) -> Task:
    _require(type(row) is tuple)
    step, kind, operand, pieces = row
    _counts((step, kind, operand))
    _require(type(pieces) is tuple and _spans(pieces) and (kind == GRAM or len(pieces) == 1))
    return Task(step, ProductKind(kind), operand, pieces)


KINDS = {kind.__name__: Kind(kind) for kind in get_args(Message)}
