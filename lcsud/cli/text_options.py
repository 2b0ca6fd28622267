"""The options that say how to read a text file."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import click

from lcsud.cli.options import together
from lcsud.cli.output import Output
from lcsud.coding.errors import InputError, Option, worded
from lcsud.files.cells import is_number
from lcsud.files.isolation import Isolation
from lcsud.files.names import shown
from lcsud.files.reading import Opened, open_in_slabs, open_matrix
from lcsud.files.text import FORMATS, TextOptions

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


def _character(text: str) -> str | None:
    text = _NAMED.get(text, text)
    return text if len(text) == 1 and text not in '"\r\n' else None


def _count(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() else None


def _size(text: str) -> tuple[int, int] | None:
    found = re.fullmatch(r" *([0-9]{1,18}) *[,x×] *([0-9]{1,18}) *", text)
    return (int(found[1]), int(found[2])) if found else None


def _columns(text: str) -> tuple[int, ...] | None:
    numbers = [_count(part.strip()) or 0 for part in text.split(",")]
    return tuple(numbers) if all(numbers) and len(set(numbers)) == len(numbers) in (2, 3) else None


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
    "missing": (
        "NUMBER",
        lambda text: text if is_number(text) else None,
        "The value of empty and NA cells, and of missing entries in HDF5 and Zarr.",
    ),
    "format": (
        "|".join(FORMATS),
        lambda text: text if text in FORMATS else None,
        "A is sparse: each line is an edge with any weight, or a row, a column and a value.",
    ),
    "first_index": ("0|1", {"0": 0, "1": 1}.get, "Of such a file.  [default: 0 if it has one]"),
    "size": ("ROWS,COLUMNS", _size, "Of such a file.  [default: the least that fits]"),
    "use_columns": ("ROW,COLUMN[,VALUE]", _columns, "Of such a file: the columns that hold these, from 1."),
}
_FOR_A = ("format", "first_index", "size", "use_columns")


def _flag(option: str) -> str:
    return Option(option).as_flag()


text_options = together(
    *(
        click.option(_flag(name), metavar=takes, multiple=True, help=text)
        for name, (takes, _, text) in _OPTIONS.items()
    )
)


def text_options_for(files: Sequence[str], given: Mapping[str, Sequence[str]]) -> dict[str, TextOptions]:
    """Each option's values are VALUE, for every file, or FILE=VALUE, which wins for that one.

    The first file is A. B is seldom sparse, so an option for sparse files is A's unless it names another.
    """
    chosen: dict[str, dict[str, Any]] = {file: {} for file in files}
    for option, (takes, read, _) in _OPTIONS.items():
        for item in sorted(given[option], key=lambda item: "=" in item[1:]):
            file, _, text = item.rpartition("=")
            if file and file not in files:
                raise InputError(
                    f"{_flag(option)} names {shown(file)}, which is not an input",
                    "spell it as it is spelt there",
                )
            if (value := read(text)) is None:
                raise InputError(f"{_flag(option)} takes {takes} or FILE={takes}, not {text!r}")
            for name in [file] if file else files[:1] if option in _FOR_A else files:
                chosen[name][option] = value
    for file, settings in chosen.items():
        if "format" not in settings and (idle := [option for option in _FOR_A if option in settings]):
            raise InputError(
                f"{_flag(idle[0])} is for edges or triplets", f"pass --format for {shown(file)} too"
            )
    return {file: TextOptions(**settings) for file, settings in chosen.items()}


def open_file(
    name: str,
    options: TextOptions,
    output: Output,
    isolation: Isolation | None = None,
    for_workers: bool = False,
) -> Opened:
    def spell(option: Option) -> str:
        """Advice names the file, or following it would cut the other files too, or change only A."""
        is_its_own = option.value is not None and (option.name in _FOR_A or option.name.startswith("skip_"))
        return Option(
            option.name, f"{shlex.quote(shown(name))}={option.value}" if is_its_own else option.value
        ).as_flag()

    open_one = open_in_slabs if for_workers else open_matrix
    return Opened(
        *open_one(name, options, output.note, partial(worded, spell=spell), isolation or Isolation())
    )
