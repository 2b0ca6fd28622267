"""Files and folders at URLs, which fsspec reads. A `Url` does what lcsud's readers ask of a `Path`."""

import errno
import io
import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import inf
from typing import IO, Any, TypeVar

import msgpack

from lcsud.coding.errors import Error, InputError
from lcsud.host.installing import pip_install
from lcsud.host.memory import require_room
from lcsud.host.threads import HangingError, within
from lcsud.inputs.libraries import imported
from lcsud.streaming.secrecy import scrubbed, without_secrets

T = TypeVar("T")

REMOTE = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "http", "https")
"""The protocols that a worker opens. Others can write files, unpickle them, or run commands and templates."""

_URL = re.compile(r"([a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_PACKAGES = {"s3": "s3fs", "gs": "gcsfs", "gc": "gcsfs", "az": "adlfs", "ab": "adlfs", "ht": "aiohttp"}
_PAUSES = 0.1, 0.3, 0.9, 2.7  # seconds between attempts
_LAST_ATTEMPT = 10.0  # seconds after the first. A library that takes longer to fail has been trying again
_LASTING = IsADirectoryError, NotADirectoryError, TypeError, ValueError, LookupError
_REFUSALS = set(range(400, 500)) - {408, 429}  # of HTTP's statuses
_BUFFER = 1 << 18
_IN_TIME = 16 << 20  # bytes, for each of which a request has its patience again
_UNKNOWN_SIZE = 1 << 30


class StoreError(Exception):
    """What fsspec raised, without the credentials that it may have quoted."""

    remedy = "check the URL, and that its server is working"


class DeniedError(StoreError):
    remedy = "check the URL and the credentials"


def is_url(name: str) -> bool:
    return bool(_URL.match(name))


def is_remote(name: str) -> bool:
    """Whether it is a URL that workers may open."""
    return is_url(name) and "::" not in re.sub(r"\[.*?\]", "", name) and name.partition("://")[0] in REMOTE


class Url:
    def __init__(self, text: str, options: Mapping[str, Any], patience: float = inf) -> None:
        """The first two may hold credentials, but what `str` gives does not. `patience` is per request."""
        self.text, self.options, self._patience = text, options, patience
        self._before, self._folder, self.name, self._after = _split(text)

    def __str__(self) -> str:
        return without_secrets(self.text)

    def __truediv__(self, name: str) -> "Url":
        return self._beside(f"{self._folder}{self.name}/{name}") if name else self

    @property
    def parent(self) -> "Url":
        """A bucket or a host is its own."""
        return self._beside(self._folder.rstrip("/") or self.name)

    def absolute(self) -> "Url":
        return self

    def is_plain(self) -> bool:
        """Whether its options are plain data."""
        try:
            msgpack.packb(dict(self.options))
        except (TypeError, ValueError, OverflowError):
            return False
        return True

    def plain(self) -> tuple[str, dict[str, Any]]:
        """For another process, which makes a `Url` of it again."""
        if not self.is_plain():
            raise InputError(
                "storage_options holds an object that cannot be passed to another process",
                "give only text, numbers, booleans, None, and lists and dicts of those",
            )
        return self.text, dict(self.options)

    def local_path(self) -> str | None:
        """If the URL is only another way to write one."""
        return str(self._found[1]) if self.text.startswith(("file://", "local://")) else None

    def is_file(self) -> bool:
        """A web server's listing of a folder is none. A store may deny that a missing file is missing."""
        try:
            return bool(self._info["type"] == "file" and self._info.get("mimetype") != "text/html")
        except (FileNotFoundError, DeniedError):
            return False

    def is_dir(self) -> bool:
        return bool(self._info["type"] == "directory")

    def has_query(self) -> bool:
        return self._after.startswith("?")

    def stat(self) -> tuple[Any, ...]:
        """Its size and its version, asked for afresh. If the store fails, they are as they were at first."""
        try:
            return _version(self._ask())
        except StoreError:
            return _version(self._info)

    def versions(self) -> list[tuple[Any, ...]]:
        """The name and the `stat` of each file in a folder. A web server lists none."""
        files, path = self._found
        found = {} if self.text.startswith("http") else self.attempt(lambda: files.find(path, detail=True))
        return [(name, *_version(found[name])) for name in sorted(found)]

    def open(self, mode: str) -> IO[bytes]:
        """It is fetched as it is read, if its server gives parts of it. Otherwise it is a `BytesIO`."""
        (files, path), size = self._found, self._info.get("size")
        if size is None:
            return io.BytesIO(self.attempt(lambda: files.cat_file(path), _UNKNOWN_SIZE))
        if self._info.get("partial") is False:
            require_room(size, "fetching it whole")
        first = self.attempt(lambda: files.cat_file(path, start=0, end=1), size) if size else b""
        return io.BufferedReader(_File(self, size), _BUFFER) if len(first) == 1 < size else io.BytesIO(first)

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes from each start to its stop. They are fewer only if the file ends too soon."""
        (files, path), (starts, stops) = self._found, map(list, zip(*ranges, strict=True))

        def fetch() -> list[bytes]:
            parts: list[bytes] = files.cat_ranges([path] * len(ranges), starts, stops)
            for part, (start, stop) in zip(parts, ranges, strict=True):
                if isinstance(part, BaseException):
                    raise part
                if len(part) > stop - start:
                    raise OSError("the server sent more than the part that was asked for")
            return parts

        return self.attempt(fetch, sum(stop - start for start, stop in ranges))

    def attempt(self, call: Callable[[], T], size: int = 0) -> T:
        """Make a call that uses the store, and make it again if it fails in a way that may pass.

        It fetches up to `size` bytes. Besides our own errors, it raises FileNotFoundError and StoreError.
        """
        began, pauses = time.monotonic(), iter(_PAUSES)
        patience = self._patience * (1 + size // _IN_TIME)
        while True:
            try:
                return within(patience, call)
            except HangingError:
                raise StoreError(f"its server has not answered in {patience:g} s") from None
            except (Error, MemoryError, StoreError):
                raise
            except Exception as error:
                failure, may_pass = self._understood(error)
            # Out here, the library's own error is not kept as the context of ours.
            if not (may_pass and time.monotonic() < began + _LAST_ATTEMPT and (pause := next(pauses, 0))):
                raise failure
            time.sleep(pause)

    @cached_property
    def _found(self) -> tuple[Any, str]:
        """Its file system, and its path there."""
        core = imported("fsspec", "it is a URL", extra="urls").core
        found: tuple[Any, str] = self.attempt(lambda: core.url_to_fs(self.text, **self.options))
        return found

    @cached_property
    def _info(self) -> dict[str, Any]:
        return self._ask()

    def _ask(self) -> dict[str, Any]:
        files, path = self._found
        files.invalidate_cache()
        info: dict[str, Any] = self.attempt(lambda: files.info(path))
        return info

    def _beside(self, path: str) -> "Url":
        return Url(f"{self._before}{path}{self._after}", self.options, self._patience)

    def _understood(self, error: BaseException) -> tuple[Exception, bool]:
        """The error to raise in its place, and whether it may pass."""
        if isinstance(error, FileNotFoundError) and error.__cause__ and self.text.startswith("http"):
            error = error.__cause__  # fsspec says so whatever has gone wrong
        status = getattr(error, "status", None)
        if isinstance(error, FileNotFoundError) or status == 404:
            return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT)), False
        text = scrubbed(f"{type(error).__name__}: {error}", self.text, self.options)
        if isinstance(error, ImportError):
            package = _PACKAGES.get(self._before.rpartition("::")[2][:2])
            remedy = f"run: {pip_install(package)}" if package else "install that"
            return InputError(f"fsspec lacks a package for it ({text})", remedy), False
        if isinstance(error, PermissionError) or status in _REFUSALS or "NoCredentials" in text:
            return DeniedError(text), False
        return StoreError(text), not isinstance(error, _LASTING)


def _version(info: Mapping[str, Any]) -> tuple[Any, ...]:
    return info.get("size"), str(info.get("ETag") or info.get("etag") or "")


def _split(text: str) -> tuple[str, str, str, str]:
    """What comes before the path, its folder, its last name, and any query or further links of a chain."""
    before, mark, rest = text.partition("://")
    found = re.fullmatch(r"((?:\[[^\]]*\]|[^?])*?)/*((?:\?|::).*)?", rest, re.DOTALL)
    assert found
    folder, slash, name = found[1].rpartition("/")
    return before + mark, folder + slash, name if slash else name.rpartition("@")[2], found[2] or ""


class _File(io.RawIOBase):
    def __init__(self, url: Url, size: int) -> None:
        self._url, self._size, self._position = url, size, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if (stop := min(self._size, self._position + len(buffer))) <= self._position:
            return 0
        [data] = self._url.read([(self._position, stop)])
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
