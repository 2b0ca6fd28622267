"""The rules for the fields of each kind of message, which follow from their annotations.

A header is checked for every message of every round. So all of its types are compared in one step, and so are
all of its plain numbers. Only a header that fails is gone through field by field, to name the one at fault.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import compress
from math import inf, isfinite
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

from lcsud.coding.products import GRAM, ProductKind
from lcsud.protocol.messages import Message, ProtocolError, Task

MAX_TEXT = 4096

Rule = Callable[[Any], Any]
"""Takes a value of the right type, and returns it as the message has it. It raises TypeError or ValueError."""

_ONLY_INTEGERS = frozenset({int})


class Kind:
    def __init__(self, message_type: Any) -> None:
        hints = get_type_hints(message_type)
        self.type: Callable[..., Message] = message_type
        self.has_arrays = hints.pop("arrays", None) is not None
        get = attrgetter(*hints)
        self.values_of = get if len(hints) > 1 else lambda message: (get(message),)
        self._name, self._hints = message_type.__name__, hints
        self._types = [get_origin(hint) or hint for hint in hints.values()]
        self._are_numbers = [hint in (int, float) for hint in hints.values()]
        rules = map(_rule_for, hints.values())
        self._rules = [(index, rule) for index, rule in enumerate(rules) if rule not in (_number, bool)]

    def checked(self, values: Any) -> list[Any]:
        """The fields of a message, from a header's values."""
        if type(values) is tuple and [*map(type, values)] == self._types:
            numbers, fields = [0, *compress(values, self._are_numbers)], [*values]
            try:
                for index, rule in self._rules:
                    fields[index] = rule(fields[index])
                if min(numbers) >= 0 and isfinite(sum(numbers)):
                    return fields
            except (TypeError, ValueError):
                pass
        return self._one_by_one(values)

    def _one_by_one(self, values: Any) -> list[Any]:
        if type(values) is not tuple or len(values) != len(self._types):
            raise ProtocolError(f"{self._name} must have {len(self._types)} fields")
        fields = []
        for (name, hint), expected, value in zip(self._hints.items(), self._types, values, strict=True):
            try:
                _require(type(value) is expected)
                fields.append(_rule_for(hint)(value))
            except (TypeError, ValueError):
                raise ProtocolError(f"{self._name}.{name} has the wrong type or is out of range") from None
        return fields


def _rule_for(annotation: Any) -> Rule:
    if get_origin(annotation) is not tuple:
        plain: dict[type, Rule] = {int: _number, float: _number, bool: bool, bytes: bytes, str: _text}
        return plain[annotation]
    item, _ = get_args(annotation)
    return _counts if item is int else _tasks if item is Task else _spans


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


def _number(value: float) -> float:
    _require(0 <= value < inf)
    return value


def _text(text: str) -> str:
    _require(len(text) <= MAX_TEXT)
    return text


def _counts(values: tuple[Any, ...]) -> tuple[int, ...]:
    if values and not (_ONLY_INTEGERS.issuperset(map(type, values)) and min(values) >= 0):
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
