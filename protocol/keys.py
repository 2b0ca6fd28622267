"""What a worker needs to join over TCP: the master's public key, and a key pair that it admits."""

import contextlib
import fcntl
import os
import re
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from lcsud.coding.errors import InputError

ENVIRONMENT_VARIABLE = "LCSUD_KEY"
DEFAULT_FILE = "lcsud.key"

_PREFIX = "lcsud-key-1:"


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
        found = re.fullmatch(_PREFIX + "([0-9a-f]{64})([0-9a-f]{64})", text.strip())
        if not found:
            raise InputError(
                f"{source} does not hold an lcsud key", "copy the whole of the master's key file"
            )
        return cls(*(z85.encode(bytes.fromhex(half)) for half in found.groups()))

    @classmethod
    def find(cls, path: Path | None) -> "WorkerKey":
        """From the named file, else the environment, else the default file."""
        if path is None and ENVIRONMENT_VARIABLE in os.environ:
            return cls.parse(os.environ[ENVIRONMENT_VARIABLE], f"${ENVIRONMENT_VARIABLE}")
        path = path or Path(DEFAULT_FILE)
        try:
            key = cls.parse(_start_of(path), str(path))
        except OSError as error:
            raise InputError(
                f"cannot read the key file {path}: {error.strerror}",
                "copy it from the master and name it with --key-file, "
                f"or put its one line in ${ENVIRONMENT_VARIABLE}",
            ) from None
        if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise InputError(f"other users can reach the key file {path}", "run chmod 600 on it")
        return key

    @contextlib.contextmanager
    def published(self, path: Path) -> Iterator[None]:
        """Keep the key in an owner-only file, which is locked to show that its master is running."""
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
            stack.callback(self._erase, path.absolute())
            yield

    def _erase(self, path: Path) -> None:
        with contextlib.suppress(OSError):
            if _start_of(path).strip() == self.text():
                path.unlink()


def _require_replaceable(path: Path) -> None:
    """Only the key of a master that has died may be written over."""
    if not path.exists():
        return
    if not _start_of(path).lstrip().startswith(_PREFIX):
        raise InputError(f"{path} exists and is not an lcsud key", "name another key file")
    with path.open() as file, contextlib.suppress(OSError):
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path} belongs to a master that is running", "name another key file") from None


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1024)
    utf16 = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return start.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
