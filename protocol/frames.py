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
from typing import Any, NamedTuple, NoReturn

import msgpack
import numpy as np

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic.coefficients import MAX_WORDS
from lcsud.protocol.fields import KINDS, Kind
from lcsud.protocol.messages import VERSION, Message, ProtocolError, VersionError

MAX_FRAME = 16 << 20
MAX_MESSAGE = 1 << 38

LOCAL_CHUNK = MAX_FRAME
RESULT_CHUNK = 2 << 20
"""From a local worker. ZeroMQ takes new memory for each frame, and only that of small ones is used again."""
NETWORK_CHUNK = 64 << 10
"""Small, because each frame is a sign of life, even on a slow link."""

Frame = Any
"""Anything with the buffer protocol and a length in bytes."""

_INLINE = 32 << 10  # bytes of arrays in a header: copying so few is cheaper than a frame
_DTYPES = dict(
    enumerate(map(np.dtype, ("<f8", "<i8", "<u1", "<u2", "<u4", "<f4", "<u8", "<i4", "<i1", "<i2")))
)
_DTYPES |= {256 + words: np.dtype(f"V{8 * words}") for words in range(2, MAX_WORDS + 1)}
_DTYPE_CODES = {dtype: code for code, dtype in _DTYPES.items()}


class Writer:
    """Makes one connection's frames. It is for one thread at a time."""

    def __init__(self, chunk: int = LOCAL_CHUNK, inline: int = _INLINE) -> None:
        self._chunk, self._inline = chunk, inline
        self._packer = msgpack.Packer()

    def pack(self, message: Message) -> list[Frame]:
        """Every frame is made before any is sent. Frames may share memory with the arrays."""
        name, room = type(message).__name__, self._inline
        packed: list[Frame] = [None]
        descriptions = []
        for array in getattr(message, "arrays", ()):
            data: bytes | int
            if array.nbytes <= room:
                data = array.tobytes()
                room -= len(data)
            else:
                flat, data = np.ascontiguousarray(array).reshape(-1).view(np.uint8), self._chunk
                for start in range(0, len(flat), data):
                    packed.append(flat[start : start + data])
            rows, columns = array.shape
            descriptions.append((_DTYPE_CODES[array.dtype], rows, columns, data))
        packed[0] = self._packer.pack((VERSION, name, KINDS[name].values_of(message), descriptions))
        return packed


class _Form(NamedTuple):
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    size: int
    """In bytes."""


@dataclasses.dataclass(slots=True)
class _Awaited:
    """An array whose bytes are still to come."""

    index: int
    form: _Form
    chunk: int
    missing: int


class Reader:
    """Puts one peer's frames together again. Whatever is wrong with them, it raises ProtocolError."""

    def __init__(self, empty: Callable[[tuple[int, int], np.dtype[Any]], Array] = np.empty) -> None:
        """`empty` makes room for an array that comes in several frames."""
        self.awaited: list[_Awaited] = []
        """While there are any, the next frame is large, and best not copied."""
        self.size = 0
        """Of the latest message's frames so far, in bytes."""
        self._empty = empty
        self._unfinished: tuple[Kind, list[Any], list[Any]] | None = None  # its fields and its arrays

    def feed(self, frame: Frame) -> Message | None:
        """The message that this frame completes, if any."""
        if self._unfinished:
            kind, fields, arrays = self._unfinished
            self.size += len(frame)
            self._fill(arrays, frame)
            if self.awaited:
                return None
            self._unfinished = None
        else:
            self.size = len(frame)
            kind, fields, descriptions = _parse_header(frame)
            arrays = self._announce(descriptions)
            if self.awaited:
                self._unfinished = kind, fields, arrays
                return None
        if kind.has_arrays:
            fields.append(tuple(arrays))
        return kind.type(*fields)

    def _announce(self, descriptions: tuple[Any, ...]) -> list[Array | None]:
        """None stands for each array that is awaited."""
        arrays: list[Array | None] = []
        awaited = []
        for description in descriptions:
            try:
                code, rows, columns, data = description
                shape, dtype, size = form = _form_of(code, rows, columns)
            except (TypeError, ValueError):
                raise ProtocolError("an array is described wrongly") from None
            if type(data) is bytes and len(data) == size:
                arrays.append(np.ndarray(shape, dtype, data))
            elif type(data) is int and 0 < data <= MAX_FRAME and size and type(description) is tuple:
                awaited.append(_Awaited(len(arrays), form, data, size))
                arrays.append(None)
            else:
                raise ProtocolError("an array's bytes do not match its shape")
        if awaited:
            _require_within_limit(sum(one.missing for one in awaited))
            self.awaited = awaited[::-1]
        return arrays

    def _fill(self, arrays: list[Any], frame: Frame) -> None:
        awaited = self.awaited[-1]
        size, array, (shape, dtype, _) = len(frame), arrays[awaited.index], awaited.form
        if size != min(awaited.chunk, awaited.missing):
            raise ProtocolError(
                f"a frame has {size} bytes where {min(awaited.chunk, awaited.missing)} were announced"
            )
        if array is None and size == awaited.missing:
            array = np.ndarray(shape, dtype, frame)
            array = array if array.flags.aligned else array.copy()
        else:
            try:
                array = self._empty(shape, dtype) if array is None else array
            except MemoryError:
                raise ProtocolError(f"there is no memory for the announced array of {shape}") from None
            start = array.nbytes - awaited.missing
            array.reshape(-1).view(np.uint8)[start : start + size] = np.frombuffer(frame, np.uint8)
        arrays[awaited.index] = array
        awaited.missing -= size
        if not awaited.missing:
            self.awaited.pop()


@lru_cache(maxsize=256, typed=True)  # they are the same round after round
def _form_of(code: Any, rows: Any, columns: Any) -> _Form:
    if not (type(code) is type(rows) is type(columns) is int) or min(code, rows, columns) < 0:
        raise TypeError("these are not all counts")
    if code not in _DTYPES:
        raise ProtocolError("an array is of an unknown type")
    size = rows * columns * _DTYPES[code].itemsize
    _require_within_limit(size or rows + columns)
    return _Form((rows, columns), _DTYPES[code], size)


def _require_within_limit(size: int) -> None:
    if size > MAX_MESSAGE:
        raise ProtocolError(f"a message announces more than the limit of {MAX_MESSAGE} bytes")


def _parse_header(frame: Frame) -> tuple[Kind, list[Any], tuple[Any, ...]]:
    try:
        header = msgpack.unpackb(frame, use_list=False)
    except Exception as error:  # msgpack raises assorted types for malformed input
        raise ProtocolError(f"a header is not msgpack ({type(error).__name__})") from None
    try:
        version, name, values, descriptions = header
        kind = KINDS[name]
    except (TypeError, ValueError, KeyError):
        _refuse(header)
    if version != VERSION or type(version) is not int:
        _refuse(header)
    if type(descriptions) is not tuple or (descriptions and not kind.has_arrays):
        raise ProtocolError(f"{name} describes its arrays wrongly")
    return kind, kind.checked(values), descriptions


def _refuse(header: Any) -> NoReturn:
    if type(header) is not tuple or not header or type(header[0]) is not int:
        raise ProtocolError("a header does not begin with a protocol version") from None
    if header[0] != VERSION:
        raise VersionError(
            f"the other side speaks protocol version {header[0]} and this side version {VERSION}",
            "install the same release of lcsud on both",
        ) from None
    raise ProtocolError("a header names no known kind of message") from None
