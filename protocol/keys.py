"""The keys for TCP, and the file through which they reach the workers and the next master.

A key is one line with three fields, which are parted by colons. The first says what it is. The second has the
master's public key and a secret key that the master admits, which is all that a worker needs. The third is
the master's own secret key, with which a master that starts again is known to be the same.
"""

import contextlib
import fcntl
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from lcsud.coding.errors import InputError

ENVIRONMENT_VARIABLE = "LCSUD_KEY"
DEFAULT_FILE = "lcsud.key"

_PREFIX = "lcsud-key-1:"
_LINE = re.compile(_PREFIX + "([0-9a-f]{64})([0-9a-f]{64})(?::([0-9a-f]{64}))?")


class NoKeyYetError(InputError):
    """The key file is missing or empty, as it is before its master has started."""


@dataclass(frozen=True, slots=True)
class WorkerKey:
    master_public: bytes
    secret: bytes = field(repr=False)

    @property
    def public(self) -> bytes:
        return zmq.curve_public(self.secret)

    def text(self) -> str:
        """One line that is safe in any shell."""
        return _PREFIX + z85.decode(self.master_public + self.secret).hex()

    @classmethod
    def parse(cls, text: str, source: str) -> "WorkerKey":
        if not (found := _LINE.fullmatch(text.strip())):
            raise InputError(
                f"{source} does not hold an lcsud key", "copy the whole of the master's key file"
            )
        return cls(_from_hex(found[1]), _from_hex(found[2]))

    @classmethod
    def find(cls, path: Path | None) -> "WorkerKey":
        """From the named file, else the environment, else the default file."""
        if is_in_environment(path):
            return cls.parse(os.environ[ENVIRONMENT_VARIABLE], f"${ENVIRONMENT_VARIABLE}")
        path = path or Path(DEFAULT_FILE)
        remedy = (
            "copy it from the master and name it with --key-file, "
            f"or put its one line in ${ENVIRONMENT_VARIABLE}"
        )
        try:
            text, is_private = _start_of(path), _is_private(path)
        except OSError as error:
            kind = NoKeyYetError if isinstance(error, FileNotFoundError) else InputError
            raise kind(f"cannot read the key file {path}: {error.strerror}", remedy) from None
        if not text:
            raise NoKeyYetError(f"the key file {path} is empty", remedy)
        key = cls.parse(text, str(path))
        if not is_private:
            raise InputError(f"other users can reach the key file {path}", "run chmod 600 on it")
        return key


def is_in_environment(path: Path | None) -> bool:
    """Whether a worker that was given this path takes its key from there. If so, the key never changes."""
    return path is None and ENVIRONMENT_VARIABLE in os.environ


@dataclass(frozen=True, slots=True)
class MasterKey:
    for_workers: WorkerKey
    secret: bytes = field(repr=False)

    @classmethod
    def new(cls) -> "MasterKey":
        public, secret = zmq.curve_keypair()
        return cls(WorkerKey(public, zmq.curve_keypair()[1]), secret)

    @classmethod
    def left_in(cls, path: Path) -> "MasterKey | None":
        """By an earlier master. One that another user could have read or written is not used."""
        with contextlib.suppress(OSError):
            found = _LINE.fullmatch(_start_of(path).strip())
            if found and found[3] and _is_private(path) and path.stat().st_uid == os.geteuid():
                master_public, workers_secret, secret = map(_from_hex, found.groups())
                if zmq.curve_public(secret) == master_public:
                    return cls(WorkerKey(master_public, workers_secret), secret)
        return None

    def text(self) -> str:
        return f"{self.for_workers.text()}:{z85.decode(self.secret).hex()}"

    @contextlib.contextmanager
    def published(self, path: Path, is_still_needed: Callable[[], bool]) -> Iterator[None]:
        """Keep the key in an owner-only file, which is locked to show that its master is running.

        At the end the file is removed, unless it `is_still_needed` for the next master.
        """
        with contextlib.ExitStack() as stack:
            try:
                _require_replaceable(path)
                descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".lcsud-")
                file = stack.enter_context(os.fdopen(descriptor, "w"))
                with contextlib.suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
                print(self.text(), file=file, flush=True)
                Path(draft).replace(path)
            except OSError as error:
                raise InputError(
                    f"cannot write the key file {path}: {error.strerror}", "name another"
                ) from None
            stack.callback(self._erase, path.absolute(), is_still_needed)
            yield

    def _erase(self, path: Path, is_still_needed: Callable[[], bool]) -> None:
        with contextlib.suppress(OSError):
            if _start_of(path).strip() == self.text() and not is_still_needed():
                path.unlink()


def _require_replaceable(path: Path) -> None:
    """Only the key of a master that has ended may be written over."""
    if not path.exists():
        return
    if not _start_of(path).lstrip().startswith(_PREFIX):
        raise InputError(f"{path} exists and is not an lcsud key", "name another key file")
    with path.open() as file, contextlib.suppress(OSError):
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path} belongs to a master that is running", "name another key file") from None


def _is_private(path: Path) -> bool:
    return not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _from_hex(text: str) -> bytes:
    return z85.encode(bytes.fromhex(text))


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1024)
    utf16 = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return start.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
