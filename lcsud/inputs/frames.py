"""Data frames as matrices. pandas converts its own, and narwhals reads any other library's, column by column.

A frame's own conversion to one array would turn dates into numbers, and round a mix of integers to floats.
"""

import decimal
import numbers
import re
from importlib import import_module
from typing import Any

import numpy as np

from lcsud.coding.errors import InputError, InputTypeError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.host.memory import require_room
from lcsud.inputs.labels import Labels, Names
from lcsud.inputs.libraries import is_a

_SAVED_INDEX = r"__index_level_\d+__|Unnamed: 0"  # what the index of a pandas frame comes back as


def read_frame(name: str, value: Any) -> tuple[Array, Labels] | None:
    """None if it is no frame. The array holds Python's integers where no one type holds all the columns."""
    if is_a(value, "pandas", "DataFrame", "Series"):
        return _from_pandas(name, value)
    if not hasattr(type(value), "columns"):
        return None
    import narwhals

    native, labels = _from_arrow(value) if is_a(value, "pyarrow", "Table", "RecordBatch") else (value, None)
    frame = narwhals.from_native(native, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    if not isinstance(frame, narwhals.DataFrame):
        return None
    rows, names = labels or (narwhals.maybe_get_index(frame), frame.columns)
    _require_no_index(name, value, names, _SAVED_INDEX + "|")  # Polars leaves its name blank
    require_room(16 * frame.shape[0] * frame.shape[1], f"a copy of {name}")
    columns = [_column(name, value, *both) for both in zip(names, frame.iter_columns(), strict=True)]
    if len(columns) == 1 and columns[0].ndim == 2:  # each cell holds a row
        return columns[0], Labels()
    return _side_by_side(columns, len(frame)), Labels(rows, names)


def _from_arrow(table: Any) -> tuple[Any, tuple[Names | None, list[str]]]:
    """A table of its data, whose columns narwhals can tell apart, and its labels.

    One that was made from a pandas frame holds that frame's index, and its metadata says where.
    """
    table = import_module("pyarrow").table(table)
    described = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [part for part in described if isinstance(part, str) and table.column_names.count(part) == 1]
    rows: Names | None = list(zip(*(table[part].to_pylist() for part in index), strict=True)) or None
    for part in described:
        if isinstance(part, dict):  # an index that only counts is not stored
            counted = range(part["start"], part["stop"], part["step"])
            rows = counted if len(counted) == len(table) else None
    data = table.drop_columns(index)
    return data.rename_columns(list(map(str, range(data.num_columns)))), (rows, data.column_names)


def _from_pandas(name: str, frame: Any) -> tuple[Array, Labels]:
    axes = tuple(axis.name for axis in frame.axes)
    labels = Labels(*frame.axes, axes=axes, from_pandas=True)  # type: ignore[misc]
    require_room(8 * frame.size, f"a copy of {name}")
    array = np.asarray(frame)
    if frame.ndim == 2:
        _require_no_index(name, frame, frame.columns, _SAVED_INDEX)
        if array.dtype.kind not in "biufc":
            for label, entry in zip(frame.columns, array[:1].flat, strict=False):
                _require_number(name, frame, label, entry)
        elif array.dtype.kind == "f" and all(dtype.kind in "biu" for dtype in frame.dtypes):
            array = np.asarray(frame.astype(object))
    return array, labels


def _column(name: str, frame: Any, label: str, column: Any) -> Array:
    if not column.dtype.is_numeric():
        for entry in column.drop_nulls()[:1].to_list():
            _require_number(name, frame, label, entry[0] if isinstance(entry, list) and entry else entry)
    if column.null_count():
        chosen = (
            "selectors.numeric()" if column.dtype.is_numeric() else f"col({label!r}).cast(narwhals.Int64)"
        )
        native = f"pyarrow.table({name})" if is_a(frame, "pyarrow", "RecordBatch") else name
        line = f"narwhals.from_native({native}).with_columns(narwhals.{chosen}.fill_null(0)).to_native()"
        raise InputError(
            f"{name} has masked entries, in the column {label!r:.60}",
            f"give them values first, as in `{line}`",
        )
    if column.dtype.is_decimal() or str(column.dtype).endswith("Int128"):  # which NumPy has no type for
        entries = [decimal.Decimal(entry) for entry in column.to_list()]
        are_whole = all(entry == entry.to_integral_value() for entry in entries)
        return np.array(list(map(int, entries)), object) if are_whole else np.array(entries, float)
    return np.asarray(column.to_numpy())


def _side_by_side(columns: list[Array], height: int) -> Array:
    dtype = np.result_type(*{column.dtype for column in columns}) if columns else np.dtype(float)
    if dtype.kind == "f" and columns and all(column.dtype.kind in "biu" for column in columns):
        dtype = np.dtype(object)
    array = np.empty((height, len(columns)), dtype, order="F")
    for place, column in enumerate(columns):
        if column.ndim != 1:
            raise InputError(
                "a frame has a column of arrays beside others", "give each number its own column"
            )
        array[:, place] = column
    return array


def _require_number(name: str, frame: Any, label: Any, entry: Any) -> None:
    """A missing entry is refused later, with its place."""
    is_missing = entry is None or type(entry).__name__ == "NAType"
    if isinstance(entry, np.timedelta64) or not (is_missing or isinstance(entry, numbers.Number | np.bool_)):
        raise InputTypeError(
            f"{name} has a {type(entry).__name__} in the column {label!r:.60}, and not a number",
            f"leave that column out, as in `{_without(name, frame, label)}`, or convert it",
        )


def _require_no_index(name: str, frame: Any, labels: Any, pattern: str) -> None:
    if len(labels) < 2 or str(labels[1]).startswith("Unnamed: "):
        return
    for label in (labels[0], labels[-1]):
        if isinstance(label, str) and re.fullmatch(pattern, label):
            raise InputError(
                f"the column {label!r:.60} of {name} is an index that was saved with it",
                f"leave it out, as in `{_without(name, frame, label)}`, or rename it if it is data",
            )


def _without(name: str, frame: Any, label: Any) -> str:
    if is_a(frame, "pandas", "DataFrame"):
        return f"{name}.drop(columns=[{label!r}])"
    method = "drop_columns" if is_a(frame, "pyarrow", "Table", "RecordBatch") else "drop"
    return f"{name}.{method}([{label!r}])"
