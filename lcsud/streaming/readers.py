"""Readers give any rectangle of a matrix that is kept elsewhere. They remember nothing."""

import mmap
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_128_digest

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.spans import slabs
from lcsud.host.file_times import make_writes_show
from lcsud.inputs.arrays import contents, require_number_type
from lcsud.inputs.conventions import BARE, Convention
from lcsud.inputs.fields import field_name, same_field
from lcsud.inputs.wrappers import type_of_slices
from lcsud.inputs.zarr_arrays import chunks_of
from lcsud.streaming.urls import StoreError, Url

_MAPPED = 32 << 20  # bytes of a memory map that may be resident at once
_SECOND = 10**9  # nanoseconds


class Reader(ABC):
    ndim = 2
    is_quick = False
    """A read costs little besides its bytes, so slabs may be small enough for the processor's cache."""

    def __init__(
        self, name: str, shape: Sequence[int], dtype: Any, chunks: Any = None, convention: Convention = BARE
    ) -> None:
        """`dtype` is that of the stored numbers, and `chunks` is as Dask, Zarr or HDF5 gives it."""
        require_number_type(name, np.dtype(dtype))
        rows, columns = map(int, shape)
        self._stored_type, self._convention = np.dtype(dtype).newbyteorder("="), convention
        self.name, self.shape, self.dtype = name, (rows, columns), convention.real_type(self._stored_type)
        heights = chunks[0] if chunks else 1
        self.chunk_edges: Sequence[int] = (
            [0, *accumulate(heights)][:-1] if isinstance(heights, tuple) else range(0, rows, max(1, heights))
        )
        """The rows at which chunks begin. Any part of a chunk costs as much to read as all of it."""

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        """A new array, in row order. Whatever goes wrong, it raises an InputError that names the matrix."""
        rows, columns = (
            slice(*run.indices(length)[:2]) for run, length in zip(where, self.shape, strict=True)
        )
        try:
            part = self._read(rows, columns)
        except (InputError, MemoryError):
            raise
        except FileNotFoundError:
            raise InputError(f"{self.name} has vanished", "put it back, or place A again") from None
        except StoreError as error:
            raise InputError(f"{self.name} could not be read ({error})", error.remedy) from None
        except Exception as error:
            raise InputError(
                f"{self.name} could not be read ({type(error).__name__}: {error})",
                "restore it if it is damaged, and keep it open and in reach while it is in use",
            ) from error
        shape = rows.stop - rows.start, columns.stop - columns.start
        if part.shape != shape or part.dtype.newbyteorder("=") != self._stored_type:
            raise InputError(
                f"{self.name} has changed, or is not what it says: it gave {part.dtype} in the shape "
                f"{part.shape}, where dense {self._stored_type} in {shape} was due",
                "mend it, and place it again",
            )
        return np.asarray(self._convention.decode(self.name, part), self.dtype, order="C")

    @property
    def rows_of_chunks(self) -> int:
        return len(self.chunk_edges)

    def slab_edges(self, usual: int, most: int) -> list[int]:
        """For slabs of about so many rows, and never of more than `most`."""
        return slab_edges(self.chunk_edges, len(self), usual, most)

    def stamp(self) -> object:
        """Something that changes when the matrix is written to, where there is such a thing."""
        return None

    def files(self) -> Sequence["FileReader"]:
        """From the top down, those that it reads. There are none unless another process could open all."""
        return ()

    @abstractmethod
    def _read(self, rows: slice, columns: slice) -> Array:
        """In memory that nobody else can change."""


class Origin(NamedTuple):
    """What a file's reader was opened with."""

    path: Path | Url
    member: str | None
    missing: str | None
    """The value that the user has given to missing entries."""


class FileReader(Reader):
    """Of a matrix in a file. Whoever opens the file gives it its `name` and `origin`."""

    origin: Origin | None = None

    def __init__(
        self,
        path: Path | Url,
        shape: Sequence[int],
        dtype: Any,
        chunks: Any = None,
        convention: Convention = BARE,
    ) -> None:
        super().__init__("the matrix", shape, dtype, chunks, convention)
        self.path = path.absolute()

    def stamp(self) -> object:
        try:
            return self.path.stat() if isinstance(self.path, Url) else stamp_of(self.path)
        except OSError:
            return None

    def files(self) -> Sequence["FileReader"]:
        return (self,) if self.origin else ()

    def likeness(self) -> bytes:
        """The same on hosts that share the file, and another for a copy. Empty if there is no telling."""
        stamps = self._known_stamps()
        return xxh3_128_digest(repr(stamps).encode()) if stamps else b""

    def version(self) -> bytes:
        """As in `Source`. A store that gives only sizes cannot show that nothing has changed."""
        if isinstance(self.path, Path) and not make_writes_show(self.path):
            return b""
        stamps = self._known_stamps()
        if not (stamps and self.origin) or (isinstance(self.path, Url) and not self._are_versions(stamps)):
            return b""
        _, member, missing = self.origin
        return xxh3_128_digest(repr((str(self.path), member, missing, stamps)).encode())

    def _known_stamps(self) -> Sequence[Any]:
        try:
            stamps = self._stamps()
        except (OSError, StoreError):
            return ()
        return () if None in stamps else stamps

    def _stamps(self) -> Sequence[object]:
        """Of all the files that the numbers are kept in."""
        return [self.stamp() if isinstance(self.path, Url) else strict_stamp_of(self.path)]

    def _are_versions(self, stamps: Sequence[Any]) -> bool:
        """Whether those of a URL would show any change in its numbers."""
        return all(etag for *_, etag in stamps)


def stamp_of(file: Path) -> tuple[int, int, int]:
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def strict_stamp_of(file: Path) -> tuple[int, ...] | None:
    """With the time of the last change of any kind, which no program can set back.

    It is None while a file system that counts whole seconds could give a further change the same time.
    """
    changed_at = file.stat().st_ctime_ns
    is_too_fresh = not changed_at % _SECOND and time.time_ns() < changed_at + 2 * _SECOND
    return None if is_too_fresh else (*stamp_of(file), changed_at)


class Sliced(Reader):
    """Anything that is sliced as an array is: an HDF5 dataset, a Zarr, Dask or NumPy array."""

    def __init__(self, name: str, array: Any, field: Any = None, convention: Convention = BARE) -> None:
        """`field` is the one that it is placed in."""
        self._array, self._field, chunks = array, field, chunks_of(array)
        if isinstance(array, np.ndarray) or not isinstance(chunks, tuple):
            chunks = None
        super().__init__(name, array.shape, type_of_slices(array), chunks, convention)
        self.is_quick = isinstance(array, np.ndarray) and array.flags.c_contiguous

    def _read(self, rows: slice, columns: slice) -> Array:
        array, own = contents(self.name, self._slice(rows, columns), self._field, self._convention.remedy)
        if own and not same_field(self._field, own):
            raise InputError(
                f"{self.name} is over {own.name}, but is being placed with {field_name(self._field)}",
                "pass its galois class as field=",
            )
        return array.copy(order="C")  # even an array that is no view may be filled again by its maker

    def _slice(self, rows: slice, columns: slice) -> Any:
        try:
            return self._array[rows, columns]
        except (TypeError, LookupError, AttributeError, NotImplementedError):  # it may know only of rows
            return _by_rows(self._array, rows, columns)


class SlicedByRows(Sliced):
    """An object of the user's own, with no more than a shape, a type and `object[start:stop]`."""

    def _slice(self, rows: slice, columns: slice) -> Any:
        return _by_rows(self._array, rows, columns)


def _by_rows(array: Any, rows: slice, columns: slice) -> Any:
    part = array[rows]
    part = np.asarray(part, array.dtype) if isinstance(part, list) else part
    return part if columns == slice(0, array.shape[1]) else part[:, columns]


class Mapped(Sliced):
    """A view of a memory map. Pages that have been read are let go, so the file never becomes resident."""

    def __init__(self, name: str, array: Array, whole: np.memmap[Any, Any]) -> None:
        super().__init__(name, array)
        self._map: Any = whole.base
        self._size = whole.offset + whole.nbytes
        self._is_shared = whole.mode != "c"  # if not, the pages may hold changes that the file does not

    def _read(self, rows: slice, columns: slice) -> Array:
        part = self._array[rows, columns]
        out = np.empty(part.shape, part.dtype)
        source, target = (part, out) if abs(part.strides[0]) >= abs(part.strides[1]) else (part.T, out.T)
        for run in slabs(len(source), abs(source.strides[0]), _MAPPED):
            if self._map.size() < self._size:  # touching what is gone would end the process
                raise InputError(f"{self.name}'s file has been cut short", "restore it, or place A again")
            target[run] = source[run]
            if self._is_shared:
                self._map.madvise(mmap.MADV_DONTNEED)
        return out


def reader_for(name: str, array: Any, field: Any, convention: Convention) -> Reader:
    whole = array
    while isinstance(whole, np.ndarray) and isinstance(whole.base, np.ndarray):
        whole = whole.base
    is_masked = isinstance(array, np.ma.MaskedArray)
    if isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap) and not is_masked:
        return Mapped(name, array, whole)
    return (Sliced if hasattr(array, "__array__") else SlicedByRows)(name, array, field, convention)


def slab_edges(chunk_edges: Sequence[int], rows: int, usual: int, most: int) -> list[int]:
    """Whole chunks up to the usual height; or one chunk; or equal parts of one with over `most` rows."""
    edges = [0]
    while (top := edges[-1]) < rows:
        reach, following = top + max(1, usual), bisect_right(chunk_edges, top)
        chunk_end = chunk_edges[following] if following < len(chunk_edges) else rows
        if chunk_end <= reach:
            edges.append(rows if rows <= reach else chunk_edges[bisect_right(chunk_edges, reach) - 1])
        else:
            parts = -(-(chunk_end - top) // most)
            edges += [top + (chunk_end - top) * part // parts for part in range(1, parts + 1)]
    return edges
