"""A bar on stderr for a placement. Where stderr is no terminal, it is a line now and then."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lcsud.coding.errors import Error
from lcsud.host.memory import in_bytes

_REDRAW = 0.2  # seconds
_BETWEEN_LINES = 5.0
_BAR = 24  # characters


class Stage(NamedTuple):
    name: str
    share_done: Callable[[], float]
    began_at: float


@contextlib.contextmanager
def bar(size: int) -> Iterator[Callable[[str, Callable[[], float]], None]]:
    """Gives a function that names the next stage, and says how to ask how far that is."""
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    is_live, over = console.is_terminal or console.is_jupyter, threading.Event()
    stages = [Stage("", lambda: 0.0, time.monotonic())]

    def draw() -> None:
        with contextlib.suppress(Error):  # the cluster has closed
            while not over.wait(_REDRAW if is_live else _BETWEEN_LINES):
                name, share_done, began_at = stages[-1]
                text = describe(share := share_done(), size, time.monotonic() - began_at)
                if is_live:
                    live.update(f"{name} {'#' * round(_BAR * share):-<{_BAR}} {text}", refresh=True)
                else:
                    _say(f"{name}: {text}")

    thread = threading.Thread(target=draw, name="lcsud-progress", daemon=True)
    with live if is_live else contextlib.nullcontext():
        try:
            thread.start()
            yield lambda name, share_done: stages.append(Stage(name, share_done, time.monotonic()))
        finally:
            over.set()
            if thread.is_alive():
                thread.join()
    seconds = time.monotonic() - stages[0].began_at
    _say(f"placed {in_bytes(size)} in {seconds:.1f} s, at {in_bytes(size / seconds)}/s")


def describe(share: float, size: int, seconds: float) -> str:
    text = f"{share:.0%} of {in_bytes(size)}"
    if not (share > 0 and seconds > 0):
        return text
    minutes, left = divmod(round(seconds * (1 - share) / share), 60)
    return f"{text}, {in_bytes(share * size / seconds)}/s, {minutes}:{left:02} left"


def _say(line: str) -> None:
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)
