"""The options that say how to read a text file."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from lcsud.cli.options import together
from lcsud.coding.errors import InputError
from lcsud.files.cells import is_number
from lcsud.files.text import TextOptions

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


def _character(text: str) -> str | None:
    text = _NAMED.get(text, text)
    return text if len(text) == 1 and text not in '"\r\n' else None


def _count(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() else None


# What it takes, how that is read (None if it is no good), and what it means.
_OPTIONS: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "encoding": ("NAME", lambda text: text, "Of text files, such as cp1251."),
    "delimiter": ("CHARACTER", _character, "Between cells; also tab or space."),
    "decimal": (
        ".|,",
        lambda text: mark if (mark := _character(text)) in (".", ",") else None,
        "The decimal mark.",
    ),
    "skip_rows": ("COUNT", _count, "Lines above the numbers."),
    "skip_columns": ("COUNT", _count, "Columns of row labels."),
    "skip_footer": ("COUNT", _count, "Lines below the numbers."),
    "missing": ("NUMBER", lambda text: text if is_number(text) else None, "The value of empty and NA cells."),
}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


text_options = together(
    *(
        click.option(_flag(name), metavar=takes, multiple=True, help=text)
        for name, (takes, _, text) in _OPTIONS.items()
    )
)


def text_options_for(files: Sequence[str], given: Mapping[str, Sequence[str]]) -> dict[str, TextOptions]:
    """Each option's values are VALUE, for every file, or FILE=VALUE, which wins for that one."""
    chosen: dict[str, dict[str, Any]] = {file: {} for file in files}
    for option, (takes, read, _) in _OPTIONS.items():
        for item in sorted(given[option], key=lambda item: "=" in item[1:]):
            file, _, text = item.rpartition("=")
            if file and file not in files:
                raise InputError(
                    f"{_flag(option)} names {file}, which is not an input; spell it as it is spelt there"
                )
            if (value := read(text)) is None:
                raise InputError(f"{_flag(option)} takes {takes} or FILE={takes}, not {text!r}")
            for name in [file] if file else files:
                chosen[name][option] = value
    return {file: TextOptions(**settings) for file, settings in chosen.items()}


def advice_for(name: str, text: str) -> str:
    """Advice to skip something names the file, or following it would cut the other files too."""
    return re.sub(r"(?<=--skip-)(\w+) (?=\d)", lambda found: f"{found[1]} {shlex.quote(name)}=", text)
