"""The type of an option's value. It imports little, so that `lcsud worker` starts soon."""

import math
from collections.abc import Callable
from typing import Any

import click

from lcsud.coding.errors import InputError, Option


class Parsed(click.ParamType):  # type: ignore[type-arg]
    """A type made of a function that raises ValueError, with the reason, for text that it cannot take."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        """Click would put it in capitals."""
        return f"[{self.name}]" if "|" in self.name else self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(error.worded(Option.as_flag), param, ctx)
        except ValueError:
            self.fail(f"{value!r} is not {self.name}", param, ctx)


def _seconds(text: str) -> float:
    if not (math.isfinite(float(text)) and float(text) >= 0):
        raise InputError(f"{text!r} must be a finite number that is not negative")
    return float(text)


SECONDS = Parsed("SECONDS", _seconds)
