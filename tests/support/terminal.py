"""A command on a real terminal, by default lcsud on one of 80×24, and what a person would see there."""

import contextlib
import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import termios

import pyte
from helpers import LCSUD, until

LINES = 24


class Terminal:
    def __init__(self, *arguments, program=LCSUD, columns=80, **options):
        self._screen = pyte.HistoryScreen(columns, LINES, history=10_000)
        self._stream = pyte.ByteStream(self._screen)
        self._keyboard, line = pty.openpty()
        fcntl.ioctl(line, termios.TIOCSWINSZ, struct.pack("HHHH", LINES, columns, 0, 0))
        environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            [*program, *map(str, arguments)],
            **{"stdin": line, "stdout": line, "stderr": line} | options,
            env=environment | {"TERM": "xterm", "PYTHONUTF8": "1"},
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )
        os.close(line)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
        os.close(self._keyboard)

    def screen(self):
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while select.select([self._keyboard], [], [], 0.02)[0]:
                self._stream.feed(os.read(self._keyboard, 1 << 16))
        return "\n".join(line.rstrip() for line in self._screen.display)

    def everything(self):
        """With what has scrolled off."""
        screen, columns = self.screen(), range(self._screen.columns)
        above = ("".join(line[n].data for n in columns).rstrip() for line in self._screen.history.top)
        return "\n".join([*above, screen])

    def shows(self, pattern):
        return until(lambda: re.search(pattern, self.screen(), re.MULTILINE), f"{pattern!r} on the screen")

    def press(self, keys):
        os.write(self._keyboard, keys)

    def status(self):
        until(lambda: self.screen() is not None and self.process.poll() is not None, "the command to end")
        return self.process.returncode
