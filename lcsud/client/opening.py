"""From the paths or URLs that were passed to `place`, to one matrix."""

import logging
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from lcsud.coding.errors import Advice, InputError, InputTypeError, Option, worded
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.entries import Entries
from lcsud.files.isolation import Isolation
from lcsud.files.names import shown
from lcsud.files.reading import Opened, open_in_slabs, open_matrix
from lcsud.files.text import TextOptions
from lcsud.inputs.arrays import require_matrix
from lcsud.streaming.readers import Reader, Sliced
from lcsud.streaming.stacks import Stacked, common_type, name_of_stack, require_one_width, stacked_labels
from lcsud.streaming.urls import is_url

log = logging.getLogger("lcsud")


def open_all(
    names: Sequence[str], storage_options: Mapping[str, Any] | None, for_workers: bool, isolation: Isolation
) -> tuple[str, Opened]:
    """The matrix, with its name. Several are stacked by rows."""
    if not isinstance(storage_options, Mapping | None):
        raise InputTypeError(f"storage_options must be a dict, not {type(storage_options).__name__}")
    if storage_options and not any(map(is_url, names)):
        raise InputError("storage_options is for a URL, and A is a path", "leave it out")
    open_one = open_in_slabs if for_workers else open_matrix
    opened = [
        Opened(*open_one(name, TextOptions(), _warn, _for_python, isolation, storage_options))
        for name in names
    ]
    names = list(map(shown, names))
    if len(opened) == 1:
        return names[0], opened[0]
    labels = stacked_labels(names, [one.labels for one in opened])
    return name_of_stack(names), Opened(_stacked(names, [one.matrix for one in opened]), labels)


def _stacked(names: list[str], parts: list[Array | Reader | Entries]) -> Array | Reader | Entries:
    for name, part in zip(names, parts, strict=True):
        require_matrix(name, part.shape)
        if isinstance(part, Entries) != isinstance(parts[0], Entries):
            raise InputError(
                f"only one of {names[0]} and {name} is sparse, so they cannot be stacked",
                "save all in one way",
            )
    if not any(isinstance(part, Reader) for part in parts):
        return _in_memory(names, parts)
    return Stacked(
        [A if isinstance(A, Reader) else Sliced(name, A) for name, A in zip(names, parts, strict=True)]
    )


def _in_memory(names: list[str], parts: list[Any]) -> Array | Entries:
    require_one_width(names, [part.shape[1] for part in parts])
    dtype = common_type(names, [part.dtype for part in parts])
    if not isinstance(parts[0], Entries):
        return np.concatenate(parts, dtype=dtype)
    *tops, height = 0, *accumulate(map(len, parts))
    return Entries(
        (height, parts[0].shape[1]),
        np.concatenate([part.rows + np.int64(top) for part, top in zip(parts, tops, strict=True)]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts], dtype=dtype),
    )


def _warn(news: str) -> None:
    log.warning("%s", news)


def _for_python(advice: Advice) -> str:
    """A file's doubts are settled by options that only the command line has."""
    if not any(isinstance(part, Option) and part.name != "read_by" for part in advice):
        return worded(advice, str)
    text = worded(advice, Option.as_flag)
    return (
        f"{text}. Those are options of `lcsud multiply`; in Python, read the file with pandas and place that"
    )
