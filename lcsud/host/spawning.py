"""Starting and ending a process, which shares nothing with this one but the descriptors that it is given.

`subprocess` is not used, since it waits on a pipe that a fork in another thread may hold open.
"""

import contextlib
import os
import signal
from collections.abc import Mapping, Sequence

from lcsud.host.descriptors import open_descriptors


def spawn(command: Sequence[str], environment: Mapping[str, str], stdin: int, stderr: int | None) -> int:
    """Returns its id. It has a process group of its own, so that Ctrl-C reaches this process alone."""
    given = {0: stdin} if stderr is None else {0: stdin, 2: stderr}
    # These become /dev/null. On macOS, closing one that has gone meanwhile would fail the spawn.
    blanked = [descriptor for descriptor in (1, 2, *_inheritable()) if descriptor not in given]
    actions = [
        *((os.POSIX_SPAWN_DUP2, ours, theirs) for theirs, ours in given.items()),
        *((os.POSIX_SPAWN_OPEN, descriptor, os.devnull, os.O_WRONLY, 0) for descriptor in blanked),
    ]
    return os.posix_spawn(command[0], list(command), environment, file_actions=actions, setpgroup=0)


def kill(pid: int, by: signal.Signals = signal.SIGKILL) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, by)


def exit_status(pid: int, wait: bool) -> int | None:
    """None while it runs."""
    try:
        found, status = os.waitpid(pid, 0 if wait else os.WNOHANG)
    except ChildProcessError:  # the user's program collects all its children, or ignores them
        return 0
    return os.waitstatus_to_exitcode(status) if found else None


def _inheritable() -> list[int]:
    """The user's own descriptors, which the new process must not keep open."""
    found = []
    for descriptor in open_descriptors():
        with contextlib.suppress(OSError):  # it was closed meanwhile
            if descriptor > 2 and os.get_inheritable(descriptor):
                found.append(descriptor)
    return found
