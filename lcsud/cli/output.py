"""Results on stdout, as tables or as JSON Lines; progress and notes on stderr."""

import contextlib
import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lcsud.experiments import drawing
from lcsud.host.installing import to_install_extra

_UNWRAPPED = 200


class Output:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._lock = threading.Lock()
        self._encoding = sys.stdout.encoding  # what replaces stdout during an animation has none
        # No markup: file names and cells are the user's text, and stay text.
        self._out = Console(
            markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _UNWRAPPED
        )
        self.err = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.animated = sys.stderr.isatty()
        self.is_watched = self.animated and sys.stdout.isatty() and not (as_json or self.err.is_dumb_terminal)
        """Whether a person is there to see the live view, and no program waits for the results."""

    def event(self, event: str, **fields: Any) -> None:
        if self.as_json:
            with self._lock:
                print(json.dumps({"event": event, **fields}, allow_nan=False), flush=True)

    def say(self, text: str = "") -> None:
        if not self.as_json:
            print(text.encode(self._encoding, "replace").decode(self._encoding), flush=True)

    def table(
        self, title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
    ) -> None:
        rows = list(rows)
        if self.as_json or not rows:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(headings):
            table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
        for row in rows:
            table.add_row(*(cell if isinstance(cell, Text) else str(cell) for cell in row))
        with self._out.capture() as captured:
            self._out.print(table)
        self.say(f"\n{title}\n" + "\n".join(line.rstrip() for line in captured.get().splitlines()))

    def picture(self, draw: Callable[[], drawing.Picture], path: Path) -> None:
        if not drawing.can_draw():
            self.note(f"{path} was not drawn: matplotlib is missing; {to_install_extra('bench')}")
            return
        drawing.save(draw(), path)
        self.event("picture", path=str(path))
        self.say(f"\nwrote {path}")

    def note(self, text: str) -> None:
        self.err.print(text, soft_wrap=True)

    @contextlib.contextmanager
    def progress(self, first: str = "") -> Iterator[Callable[[str], None]]:
        """Yields a function that names the step: by a spinner on a terminal, else by a line if it lasts."""
        if self.animated:
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

            columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
            with Progress(
                *columns, console=self.err, transient=True, redirect_stdout=sys.stdout.isatty()
            ) as bar:
                task = bar.add_task(first)
                yield lambda step: bar.update(task, description=step)
            return
        timers: list[threading.Timer] = []

        def announce(step: str | None) -> None:
            if timers:
                timers.pop().cancel()
            if step:
                timers.append(threading.Timer(1.0, self.note, [f"{step}..."]))
                timers[0].start()

        try:
            announce(first)
            yield announce
        finally:
            announce(None)
