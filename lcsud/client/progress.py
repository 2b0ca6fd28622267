"""A bar on stderr for a placement. Where stderr is no terminal, it is a line now and then."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable

from lcsud.coding.errors import Error
from lcsud.host.memory import in_bytes

_REDRAW = 0.2  # seconds
_BETWEEN_LINES = 5.0
_BAR = 24  # characters


class Bar:
    """It asks how far things are from a thread of its own."""

    def __init__(self, size: int) -> None:
        from rich.console import Console
        from rich.live import Live

        self._size, self._began_at = size, time.monotonic()
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._is_live = console.is_terminal or console.is_jupyter
        self._stage: tuple[str, Callable[[], float], float] = "", lambda: 0.0, self._began_at
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="lcsud-progress", daemon=True)

    def __enter__(self) -> "Bar":
        if self._is_live:
            self._live.start()
        self._thread.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._over.set()
        self._thread.join()
        self._live.stop()
        if not failure:
            seconds = time.monotonic() - self._began_at
            _say(f"placed {in_bytes(self._size)} in {seconds:.1f} s, at {in_bytes(self._size / seconds)}/s")

    def follow(self, stage: str, share_done: Callable[[], float]) -> None:
        self._stage = stage, share_done, time.monotonic()

    def _draw(self) -> None:
        while not self._over.wait(_REDRAW if self._is_live else _BETWEEN_LINES):
            stage, share_done, began_at = self._stage
            try:
                share = share_done()
            except Error:  # the cluster has closed
                return
            text = describe(share, self._size, time.monotonic() - began_at)
            if self._is_live:
                filled = round(_BAR * share)
                self._live.update(f"{stage} {'#' * filled}{'-' * (_BAR - filled)} {text}", refresh=True)
            else:
                _say(f"{stage}: {text}")


def describe(share: float, size: int, seconds: float) -> str:
    text = f"{share:.0%} of {in_bytes(size)}"
    if not (share > 0 and seconds > 0):
        return text
    minutes, left = divmod(round(seconds * (1 - share) / share), 60)
    return f"{text}, {in_bytes(share * size / seconds)}/s, {minutes}:{left:02} left"


def _say(line: str) -> None:
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)
