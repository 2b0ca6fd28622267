"""Messages as frames.

The first frame is a msgpack list: [version, kind, [fields...], [[dtype, rows, columns, data], ...]].
An array's bytes are raw, little-endian and row by row. For a small array `data` is those bytes.
For a large one it is a chunk size, and the bytes follow in frames of exactly that size but the last.

Each frame is a ZeroMQ message of its own. libzmq 4.3 aborts the whole process if a socket is closed
just as a peer dies in the middle of a multipart message, so none is ever sent.
"""

import dataclasses
from collections.abc import Callable
from functools import lru_cache
from math import inf
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

import msgpack
import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.coefficients import MAX_WORDS
from lcsud.coding.products import GRAM, ProductKind
from lcsud.protocol.messages import VERSION, Message, ProtocolError, Task, VersionError, Work

MAX_FRAME = 16 << 20
MAX_MESSAGE = 1 << 38
MAX_TEXT = 4096

LOCAL_CHUNK = MAX_FRAME
NETWORK_CHUNK = 64 << 10
"""Small, because each frame is a sign of life, even on a slow link."""

Frame = Any
"""Anything with the buffer protocol and a length in bytes."""

_INLINE = 32 << 10  # bytes of arrays in a header: copying so few is cheaper than a frame
_DTYPES = dict(enumerate(map(np.dtype, ("<f8", "<i8", "<u1", "<u2", "<u4", "<f4", "<u8", "<i4"))))
_DTYPES |= {256 + words: np.dtype(f"V{8 * words}") for words in range(2, MAX_WORDS + 1)}
_DTYPE_CODES = {dtype: code for code, dtype in _DTYPES.items()}


def _are_counts(values: Any) -> bool:
    if type(values) is not tuple:
        return False
    for value in values:  # noqa: SIM110 (a loop is twice as fast, on every message)
        if type(value) is not int or value < 0:
            return False
    return True


def _are_spans(rows: Any) -> bool:
    return type(rows) is tuple and all(_are_counts(row) and len(row) == 2 for row in rows)


def _is_task(row: Any) -> bool:
    if type(row) is not tuple or len(row) != len(Task._fields) or not _are_counts(row[:-1]):
        return False
    _, kind, _, pieces = row
    return bool(kind <= GRAM and _are_spans(pieces) and pieces and (kind == GRAM or len(pieces) == 1))


@lru_cache(maxsize=64)  # they are the same round after round
def _named(rows: tuple[Any, ...]) -> tuple[Task, ...]:
    if not all(map(_is_task, rows)):
        raise TypeError("these are not all tasks")
    return tuple(Task(step, ProductKind(kind), operand, pieces) for step, kind, operand, pieces in rows)


def _are_tasks(rows: tuple[Any, ...]) -> bool:
    try:
        _named(rows)
    except TypeError:  # the cache says the same of a row that holds a map, which has no hash
        return False
    return True


def _rule(annotation: Any) -> Callable[[Any], bool] | None:
    """For a field that is no plain number."""
    if annotation in (int, float, bool):
        return None
    if annotation is bytes:
        return lambda data: True
    if annotation is str:
        return lambda text: len(text) <= MAX_TEXT
    item, _ = get_args(annotation)
    if item is int:
        return _are_counts
    return _are_tasks if item is Task else _are_spans


class _Kind:
    def __init__(self, message_type: type) -> None:
        hints = get_type_hints(message_type)
        self.type = message_type
        self.has_arrays = hints.pop("arrays", None) is not None
        self.fields = [(name, get_origin(hint) or hint, _rule(hint)) for name, hint in hints.items()]
        get = attrgetter(*hints)
        self.values = get if len(hints) > 1 else lambda message: (get(message),)


_KINDS = {kind.__name__: _Kind(kind) for kind in get_args(Message)}


class Writer:
    """Makes one connection's frames. It is for one thread at a time."""

    def __init__(self, chunk: int = LOCAL_CHUNK, inline: int = _INLINE) -> None:
        self._chunk, self._inline = chunk, inline
        self._packer = msgpack.Packer()

    def pack(self, message: Message) -> list[Frame]:
        """Every frame is made before any is sent. Frames may share memory with the arrays."""
        name, chunk = type(message).__name__, self._chunk
        chunks: list[Frame] = []
        descriptions, room = [], self._inline
        for array in getattr(message, "arrays", ()):
            data: bytes | int = chunk
            if array.nbytes <= room:
                data = array.tobytes()
                room -= len(data)
            else:
                flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
                chunks += [flat[start : start + chunk] for start in range(0, len(flat), chunk)]
            rows, columns = array.shape
            descriptions.append((_DTYPE_CODES[array.dtype], rows, columns, data))
        return [self._packer.pack((VERSION, name, _KINDS[name].values(message), descriptions)), *chunks]


@dataclasses.dataclass(slots=True)
class _Awaited:
    """An array whose bytes are still to come."""

    index: int
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    chunk: int
    missing: int


class Reader:
    """Puts one peer's frames together again. Whatever is wrong with them, it raises ProtocolError."""

    def __init__(self) -> None:
        self.awaited: list[_Awaited] = []
        """In reverse order. While there are any, the next frame is large, and best not copied."""
        self.size = 0
        """Of the latest message's frames so far, in bytes."""
        self._arrays: list[Any] = []
        self._header: tuple[_Kind, tuple[Any, ...]]

    def feed(self, frame: Frame) -> Message | None:
        """The message that this frame completes, if any."""
        if self.awaited:
            self._fill(self.awaited[-1], frame)
            self.size += len(frame)
        else:
            self.size = len(frame)
            kind, fields, descriptions = _parse_header(frame)
            self._header = kind, fields
            if descriptions:
                self._announce(descriptions)
        if self.awaited:
            return None
        (kind, fields), arrays, self._arrays = self._header, self._arrays, []
        message: Message = kind.type(*fields, tuple(arrays)) if kind.has_arrays else kind.type(*fields)
        if type(message) is Work:
            message.tasks = _named(message.tasks)
        return message

    def _announce(self, descriptions: tuple[Any, ...]) -> None:
        arrays: list[Array | None] = []
        awaited, total = [], 0
        for description in descriptions:
            if type(description) is not tuple or len(description) != 4:
                raise ProtocolError("an array is described wrongly")
            code, rows, columns, data = description
            if not (type(code) is type(rows) is type(columns) is int) or code < 0 or rows < 0 or columns < 0:
                raise ProtocolError("an array is described wrongly")
            if code not in _DTYPES:
                raise ProtocolError("an array is of an unknown type")
            dtype = _DTYPES[code]
            size = rows * columns * dtype.itemsize
            total += size or rows + columns
            if total > MAX_MESSAGE:
                raise ProtocolError(f"a message announces more than the limit of {MAX_MESSAGE} bytes")
            if type(data) is bytes and len(data) == size:
                arrays.append(np.ndarray((rows, columns), dtype, data))
            elif type(data) is int and 0 < data <= MAX_FRAME and size:
                awaited.append(_Awaited(len(arrays), dtype, (rows, columns), data, size))
                arrays.append(None)
            else:
                raise ProtocolError("an array's bytes do not match its shape")
        self._arrays, self.awaited = arrays, awaited[::-1]

    def _fill(self, awaited: _Awaited, frame: Frame) -> None:
        size, array = len(frame), self._arrays[awaited.index]
        if size != min(awaited.chunk, awaited.missing):
            raise ProtocolError(
                f"a frame has {size} bytes where {min(awaited.chunk, awaited.missing)} were announced"
            )
        if array is None and size == awaited.missing:
            array = np.ndarray(awaited.shape, awaited.dtype, frame)
            array = array if array.flags.aligned else array.copy()
        else:
            try:
                array = np.empty(awaited.shape, awaited.dtype) if array is None else array
            except MemoryError:
                raise ProtocolError(
                    f"there is no memory for the announced array of {awaited.shape}"
                ) from None
            start = array.nbytes - awaited.missing
            array.reshape(-1).view(np.uint8)[start : start + size] = np.frombuffer(frame, np.uint8)
        self._arrays[awaited.index] = array
        awaited.missing -= size
        if not awaited.missing:
            self.awaited.pop()


def _parse_header(frame: Frame) -> tuple[_Kind, tuple[Any, ...], tuple[Any, ...]]:
    try:
        header = msgpack.unpackb(frame, use_list=False)
    except Exception as error:  # msgpack raises assorted types for malformed input
        raise ProtocolError(f"a header is not msgpack ({type(error).__name__})") from None
    if type(header) is not tuple or not header or type(header[0]) is not int:
        raise ProtocolError("a header does not begin with a protocol version")
    if header[0] != VERSION:
        raise VersionError(
            f"the other side speaks protocol version {header[0]} and this side version {VERSION}",
            "install the same release of lcsud on both",
        )
    if len(header) != 4 or type(header[1]) is not str or header[1] not in _KINDS:
        raise ProtocolError("a header names no known kind of message")
    _, name, fields, descriptions = header
    kind = _KINDS[name]
    if type(fields) is not tuple or len(fields) != len(kind.fields):
        raise ProtocolError(f"{name} must have {len(kind.fields)} fields")
    for (field, expected, rule), value in zip(kind.fields, fields, strict=True):
        if type(value) is not expected or not (rule(value) if rule else 0 <= value < inf):
            raise ProtocolError(f"{name}.{field} has the wrong type or is out of range")
    if type(descriptions) is not tuple or (descriptions and not kind.has_arrays):
        raise ProtocolError(f"{name} describes its arrays wrongly")
    return kind, fields, descriptions
