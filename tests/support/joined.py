"""Real workers that are joined by hand over TCP on loopback, and that may outlive their master."""

import contextlib
import os
import socket
import subprocess

from helpers import LCSUD


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def joining():
    """Gives a function that starts a worker. All are killed at the end."""
    with contextlib.ExitStack() as stack:

        def join(address, *options, **environment):
            command = [*LCSUD, "worker", "--connect", address, "--threads", "1", "--patience", "20", *options]
            process = subprocess.Popen(
                command, stderr=subprocess.PIPE, text=True, env=os.environ | environment
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield join


def says(worker, words):
    """Waits for a line of its stderr that has them."""
    for line in worker.stderr:
        if words in line:
            return line
    raise AssertionError(f"the worker ended without saying {words!r}")
