"""Compressed files and archives. What they hold is read as a stream, and never written to disk."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from lcsud.coding.errors import InputError
from lcsud.files import picking
from lcsud.files.text import Note
from lcsud.host.memory import require_room

_PART = 1 << 24
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_NO_MATRIX = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]*$|(readme|licen[cs]e|copying|citation|changelog)[^/]*$)"
    r"|\.(md|rst|html?|pdf|png|jpe?g|gif|svg|json|ya?ml|bib|py|m|sh)$",
    re.IGNORECASE,
)
_ZIPPED_FORMATS = {
    r"xl/workbook\.": ("an Excel workbook", "save the sheet as CSV"),
    r"word/document\.": ("a Word document", "save its table as CSV"),
    r"META-INF/manifest\.xml": ("an OpenDocument file", "save the sheet as CSV"),
    r"Index/Document\.iwa": ("an Apple Numbers or Pages file", "export the table as CSV"),
    r"[^/]+/data\.pkl": ("a PyTorch file, which is pickled", "save the tensor with numpy.save"),
    r"(.*/)?(zarr\.json|\.zarray)": ("a zipped Zarr store", "unpack it"),
}


class Inside(NamedTuple):
    file: IO[bytes]
    name: str
    member: str | None
    """What is still to be picked from it."""


def plain_name(name: str) -> str:
    """Without the endings of compression and of tar."""
    return re.sub(r"(\.(gz|bz2|xz|tar|tgz|tbz2?|txz))+$", "", name, flags=re.IGNORECASE)


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\3\4", b"PK\5\6"))


def is_tar(start: bytes) -> bool:
    """By the first header's checksum, since the oldest kind has no other mark."""
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def compression_of(start: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, start)), None)


def read_whole(file: IO[bytes], overhead: int = 2) -> bytes:
    """It stops as soon as there would be no room for `overhead` times what has come."""
    whole = io.BytesIO()
    while part := file.read(_PART):
        whole.write(part)
        require_room(overhead * whole.tell(), "reading it", "save it as a plain .npy, which is read in slabs")
    return whole.getvalue()


def read_to_end(file: IO[bytes]) -> None:
    """Which is where a compressed stream has its checksum."""
    while file.read(_PART):
        pass


def is_npz(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if not _NO_MATRIX.search(name) and not name.endswith("/")]
    return bool(names) and all(name.endswith(".npy") for name in names)


@contextlib.contextmanager
def from_zip(archive: zipfile.ZipFile, member: str | None, note: Note) -> Iterator[Inside]:
    files = {info.filename: info for info in archive.infolist() if not info.is_dir()}
    for mark, (what, remedy) in _ZIPPED_FORMATS.items():
        if any(re.match(mark, name) for name in files):
            raise InputError(f"it is {what}", remedy)
    name, member = _choose(list(files), member, note)
    if files[name].flag_bits & 1:
        raise InputError("it is a zip archive with a password", "unpack it")
    try:
        file = archive.open(files[name])
    except NotImplementedError:
        raise InputError("it is a zip archive in a compression that Python lacks", "unpack it") from None
    with file:
        yield Inside(file, name, member)
        read_to_end(file)


@contextlib.contextmanager
def from_tar(file: IO[bytes], member: str | None, note: Note) -> Iterator[Inside]:
    with tarfile.open(fileobj=file, mode="r:") as archive:
        files = {info.name.removeprefix("./"): info for info in archive if info.isfile()}
        name, member = _choose(list(files), member, note)
        inner = archive.extractfile(files[name])
        assert inner
        yield Inside(inner, name, member)


def _choose(names: list[str], member: str | None, note: Note) -> tuple[str, str | None]:
    """A file, and what is to be picked from that."""
    paths = {name: PurePosixPath(plain_name(name)) for name in names}
    for wanted, rest in ((member, None), member.rpartition(":")[::2]) if member else ():
        wanted = wanted.removeprefix("./")
        named = [name for name, path in paths.items() if wanted in (PurePosixPath(name).name, path.stem)]
        if wanted in names or len(named) == 1:
            return wanted if wanted in names else named[0], rest
    names = [name for name in names if not _NO_MATRIX.search(name)]
    main = [
        name  # as the SuiteSparse collection ships them: west0067/west0067.mtx, beside west0067_b.mtx
        for name in names
        if all(other == name or paths[other].name.startswith(f"{paths[name].stem}_") for other in names)
        and (len(names) == 1 or paths[name].stem == paths[name].parent.name)
    ]
    if not main or (member and len(names) > 1):
        return picking.choose(names, member, "matrix file"), None
    if len(names) > 1:
        note(f"read {main[0]}; for another of its {len(names)} files, write FILE:NAME")
    return main[0], member
