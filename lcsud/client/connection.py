"""The connection to one master, which a cluster and all its matrices share. It closes when none is left."""

import contextlib
import os
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path

from lcsud.client.holds import Hold
from lcsud.client.submissions import Submissions
from lcsud.coding.errors import SlackWarning
from lcsud.files.isolation import Isolation
from lcsud.master.core.reports import RoundReport
from lcsud.master.core.settings import Settings
from lcsud.master.shell.loop import Shell

Watcher = Callable[[str, float, Callable[[], RoundReport]], None]
"""Is told of each round: the matrix's name or scheme, the seconds that it took, and what makes its report."""


class Connection:
    def __init__(self, settings: Settings, listen: str | None, key_file: Path | None) -> None:
        self.settings, self.shell = settings, Shell(settings, listen, key_file)
        self.submissions = Submissions(self.shell, settings.tuning)
        self.cleanup = contextlib.ExitStack()
        """What is undone just before the master stops."""
        self.isolation = Isolation(settings.timeout, settings.tuning)
        self.named: dict[str, Hold] = {}
        self.naming: dict[str, threading.Lock] = {}
        """By name, a lock for whoever is placing a matrix under it."""
        self.watchers: tuple[Watcher, ...] = ()
        self._is_closing, self._owner = False, os.getpid()
        self._first_warning = iter([True])
        self._finalizer = weakref.finalize(
            self, _close, self.shell, self.cleanup, self.isolation, self._owner
        )

    @property
    def local_workers(self) -> int:
        return self.settings.local if self.settings.listens else len(self.shell.roster)

    @property
    def settings_now(self) -> Settings:
        """With the tolerance that a matrix gets if it is placed now."""
        return self.settings.at_size(len(self.shell.roster))

    def warn_of_slack(self, available: int, group_size: int) -> None:
        if next(self._first_warning, False):
            message = f"only {available} workers are available for groups of {group_size}"
            if available >= group_size:
                message = f"the {available} available workers lack the capacity for groups of {group_size}"
            warnings.warn(f"{message}, so rounds tolerate fewer stragglers", SlackWarning, _users_level())

    def close(self) -> None:
        """If this is interrupted, the next call finishes the work, or else the interpreter's exit does."""
        if self._is_closing:  # on another thread, or below the signal handler that has called this
            return
        try:
            self._is_closing = True
            _close(self.shell, self.cleanup, self.isolation, self._owner)
            self._finalizer.detach()
        finally:
            self._is_closing = False


def _close(shell: Shell, cleanup: contextlib.ExitStack, isolation: Isolation, owner: int) -> None:
    if os.getpid() == owner:  # a forked child that exits must leave its parent's cluster alone
        try:
            cleanup.close()
        finally:
            shell.close()
            isolation.close()


def _users_level() -> int:
    """The `stacklevel` at which the caller's warning names the user's own line."""
    level, frame = 1, sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "lcsud":
        level, frame = level + 1, frame.f_back
    return level
