"""What lies inside compressed files and archives. It is read as a stream, and never written to disk."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.files.text import Note
from lcsud.host.memory import require_room
from lcsud.streaming.urls import Url

Source = Path | io.BytesIO
PlainSource = str | Array | tuple[str, Any]
"""For another process: an absolute path, a file's bytes, or a URL with its options."""

_START = 1 << 17  # bytes, by which the format is told
_PART = 1 << 24
_DEEPEST = 5  # containers within containers
_LISTED = 8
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


class Content:
    """Of a file, or of something inside one. `member` is what is still to be picked from it."""

    def __init__(
        self, file: IO[bytes], name: str, member: str | None, path: Path | Url | None = None
    ) -> None:
        """It has a `path` if it is a plain file's, and so can be read in slabs."""
        self.file, self.name, self.member, self.path = file, name, member, path
        self.start = file.read(_START)
        file.seek(0)

    @cached_property
    def whole(self) -> Source:
        """For a format that is not read from beginning to end."""
        if isinstance(self.path, Path):
            return self.path
        self.file.seek(0)
        return io.BytesIO(read_whole(self.file))

    @property
    def in_place(self) -> Source | Url:
        """For a format that can be read in slabs, so that a URL need not be fetched whole."""
        return self.path or self.whole


@contextlib.contextmanager
def unpacked(path: Path | Url, member: str | None, note: Note) -> Iterator[Content]:
    """The innermost content. A .npz is a format of its own, and is not unpacked."""
    with path.open("rb") as file:
        if path.is_file() and not isinstance(file, io.BytesIO):
            layers = [Content(file, path.name, member, path)]
        else:
            layers = [Content(io.BytesIO(read_whole(file)), path.name, member)]
        while inner := _inside(layers[-1], note):
            if len(layers) > _DEEPEST:
                raise InputError("it has archives within archives", "unpack it")
            layers.append(inner)
        yield layers[-1]
        for layer in reversed(layers[1:]):  # a compressed stream has its checksum at the end
            while layer.file.read(_PART):
                pass


def as_plain_data(source: Source | Url) -> PlainSource:
    if isinstance(source, Url):
        return source.plain()
    return str(source.absolute()) if isinstance(source, Path) else np.frombuffer(source.getbuffer(), np.uint8)


def from_plain_data(data: PlainSource) -> Path | IO[bytes]:
    if isinstance(data, tuple):
        return Url(*data).open("rb")
    return Path(data) if isinstance(data, str) else io.BytesIO(data.data)


def plain_name(name: str) -> str:
    """Without the endings of compression and of tar."""
    return re.sub(r"(\.(gz|bz2|xz|tar|tgz|tbz2?|txz))+$", "", name, flags=re.IGNORECASE)


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\3\4", b"PK\5\6"))


def read_whole(file: IO[bytes], overhead: int = 2) -> bytes:
    """It stops as soon as there would be no room for `overhead` times what has come."""
    whole = io.BytesIO()
    while part := file.read(_PART):
        whole.write(part)
        require_room(overhead * whole.tell(), "reading it", "save it as a plain .npy, which is read in slabs")
    return whole.getvalue()


def choose(names: Collection[str], wanted: str | None, kind: str = "array") -> str:
    """Of the things that a file holds, the one that FILE:NAME wants, or else the only one."""
    if wanted is not None and wanted in names:
        return wanted
    if not names:
        raise InputError(f"it holds no {kind}", "check that it is the right file")
    if len(names) == 1 and not wanted:
        return next(iter(names))
    listed = ", ".join(map(repr, list(names)[:_LISTED])) + (" and more" if len(names) > _LISTED else "")
    if wanted:
        raise InputError(f"it has no {kind} {wanted!r}", f"it holds the {kind}s {listed}")
    raise InputError(f"it holds the {kind}s {listed}", "name one after the file's name, as in FILE:NAME")


def _inside(outer: Content, note: Note) -> Content | None:
    """Everything reads from the one open file, so nothing else has to be closed."""
    for mark, decompress in _COMPRESSIONS.items():
        if re.match(mark, outer.start):
            return Content(decompress(outer.file), plain_name(outer.name), outer.member)
    if is_zip(outer.start):
        archive = zipfile.ZipFile(outer.file if outer.path else outer.whole)
        return None if _is_npz(archive) else _from_zip(archive, outer.member, note)
    return _from_tar(outer.file, outer.member, note) if _is_tar(outer.start) else None


def _is_npz(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if not _NO_MATRIX.search(name) and not name.endswith("/")]
    return bool(names) and all(name.endswith(".npy") for name in names)


def _from_zip(archive: zipfile.ZipFile, member: str | None, note: Note) -> Content:
    files = {info.filename: info for info in archive.infolist() if not info.is_dir()}
    for mark, (what, remedy) in _ZIPPED_FORMATS.items():
        if any(re.match(mark, name) for name in files):
            raise InputError(f"it is {what}", remedy)
    name, member = _choose_file(list(files), member, note)
    if files[name].flag_bits & 1:
        raise InputError("it is a zip archive with a password", "unpack it")
    try:
        file = archive.open(files[name])
    except NotImplementedError:
        raise InputError("it is a zip archive in a compression that Python lacks", "unpack it") from None
    return Content(file, name, member)


def _is_tar(start: bytes) -> bool:
    """By the first header's checksum, since the oldest kind has no other mark."""
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def _from_tar(file: IO[bytes], member: str | None, note: Note) -> Content:
    archive = tarfile.TarFile(fileobj=file)
    files = {info.name.removeprefix("./"): info for info in archive if info.isfile()}
    name, member = _choose_file(list(files), member, note)
    inner = archive.extractfile(files[name])
    assert inner
    return Content(inner, name, member)


def _choose_file(names: list[str], member: str | None, note: Note) -> tuple[str, str | None]:
    """A file, and what is to be picked from that."""
    paths = {name: PurePosixPath(plain_name(name)) for name in names}
    for wanted, rest in ((member, None), member.rpartition(":")[::2]) if member else ():
        wanted = wanted.removeprefix("./")
        named = [name for name, path in paths.items() if wanted in (PurePosixPath(name).name, path.stem)]
        if wanted in names or len(named) == 1:
            return wanted if wanted in names else named[0], rest
    names = [name for name in names if not _NO_MATRIX.search(name)]
    # Beside a Rutherford-Boeing file, the SuiteSparse collection has its comments under the same name.
    comments = {str(path.with_suffix(".txt")) for path in paths.values() if path.suffix == ".rb"}
    names = [name for name in names if name not in comments]
    main = [
        name  # as the SuiteSparse collection ships them: west0067/west0067.mtx, beside west0067_b.mtx
        for name in names
        if all(other == name or paths[other].name.startswith(f"{paths[name].stem}_") for other in names)
        and (len(names) == 1 or paths[name].stem == paths[name].parent.name)
    ]
    if not main or (member and len(names) > 1):
        return choose(names, member, "matrix file"), None
    if len(names) > 1:
        note(f"read {main[0]}; for another of its {len(names)} files, write FILE:NAME")
    return main[0], member
