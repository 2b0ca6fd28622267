"""Trying to reach a master: looking its name up, reading the key again, and knowing when to give up."""

import time
from pathlib import Path

import zmq

from lcsud.coding.errors import ClusterError, Error, InputError
from lcsud.protocol import sockets
from lcsud.protocol.keys import NoKeyYetError, WorkerKey, is_in_environment
from lcsud.worker.link import Link
from lcsud.worker.terms import Terms

_REFUSALS = 3  # a master that is just closing hangs up too, but not three times
_RETRY = 0.25
_QUIET = 1.0  # seconds of trying that are not worth a word


class Seeker:
    def __init__(self, address: str, key_file: Path | None, terms: Terms) -> None:
        self._address, self._key_file, self._terms = address, key_file, terms
        self._key: WorkerKey | None = None
        self._trouble: Error | None = None
        self._told: str | None = None
        self._since, self._refusals = time.monotonic(), 0

    def connect(self, context: zmq.Context[sockets.Socket]) -> Link | None:
        """None if there is no key or no such host. On a cluster that is starting, either may yet appear."""
        try:
            self._read_key()
            return Link(context, sockets.resolved(self._address), self._key)
        except NoKeyYetError as error:
            self._trouble = error
        except OSError as error:
            problem = f"the host name in {self._address} cannot be resolved ({error.strerror})"
            self._trouble = ClusterError(problem, "check the address")
        return None

    def note_end(self, link: Link) -> None:
        """Raises a ClusterError if the master refuses a key, and neither of the two can change."""
        self._refusals = self._refusals + 1 if link.refusal() else 0
        if link.frames:
            self._since, self._trouble, self._told = time.monotonic(), None, None
        elif self._refusals < _REFUSALS:
            remedy = "check the address, and that the master is running"
            self._trouble = ClusterError(f"no master has answered at {self._address}", remedy)
        else:
            self._trouble = ClusterError(
                f"the master at {self._address} refused this worker: {link.refusal()}",
                "copy the key file that the running master wrote",
            )
            if is_in_environment(self._key_file) and not self._terms.stays:
                raise self._trouble

    def pause(self) -> Error | None:
        """Before the next try. If the patience has run out, it returns why there is no master."""
        trouble, waited, patience = self._trouble, time.monotonic() - self._since, self._terms.patience
        if trouble and waited > patience:
            return type(trouble)(f"{trouble.cause}, after trying for {patience:g} s", trouble.remedy)
        if trouble and trouble.cause != self._told and waited > _QUIET:
            self._told = trouble.cause
            self._terms.report(
                f"{trouble if self._refusals else trouble.cause}; trying for {patience:g} s in all"
            )
        time.sleep(_RETRY)
        return None

    def _read_key(self) -> None:
        """A new master may have written another. If there is none just now, the last one is tried."""
        try:
            self._key = WorkerKey.find(self._key_file) if self._address.startswith("tcp://") else None
        except InputError:
            if not self._key:
                raise
