"""Where the live view is shown: on a terminal, in a notebook, or as lines in a log."""

import contextlib
import io
import sys
from collections import deque
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

Draw = Callable[[], RenderableType]

_NOTEBOOK = {"width": 110, "height": 30}
_NEWS_IN_NOTEBOOK = 8  # lines
_HTML = '<pre style="font-family: monospace; line-height: 1.3">{code}</pre>'


class Screen:
    """By itself it prints only the news, which suits the log of a batch job."""

    def __init__(self, console: Console) -> None:
        self.console = console

    def opened(self, draw: Draw) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext()

    def refresh(self, news: list[Text]) -> None:
        for line in news:
            self.console.print(line, soft_wrap=True)


class Terminal(Screen):
    def opened(self, draw: Draw) -> contextlib.AbstractContextManager[object]:
        self._live = Live(
            get_renderable=draw,
            console=self.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        return self._live

    def refresh(self, news: list[Text]) -> None:
        self._live.refresh()
        if news:
            self.console.print(Group(*news))


class Notebook(Screen):
    """One output of the cell is drawn again and again. That needs no widgets."""

    def __init__(self) -> None:
        options: dict[str, Any] = _NOTEBOOK
        super().__init__(Console(file=io.StringIO(), force_jupyter=False, record=True, **options))
        self._news: deque[Text] = deque(maxlen=_NEWS_IN_NOTEBOOK)

    @contextlib.contextmanager
    def opened(self, draw: Draw) -> Iterator[None]:
        self._draw = draw
        self._output = import_module("IPython.display").display(self._frame(), raw=True, display_id=True)
        yield

    def refresh(self, news: list[Text]) -> None:
        self._news += news
        self._output.update(self._frame(), raw=True)

    def _frame(self) -> dict[str, str]:
        self.console.file = text = io.StringIO()
        self.console.print(Group(*self._news, self._draw()))
        html = self.console.export_html(code_format=_HTML, inline_styles=True)
        return {"text/html": html, "text/plain": text.getvalue()}


class UsersTerminal(Terminal):
    """The cursor stays, since a user's program may be ended with no chance to show it again."""

    @contextlib.contextmanager
    def opened(self, draw: Draw) -> Iterator[None]:
        with super().opened(draw):
            self.console.show_cursor()
            yield


def screen_here() -> Screen:
    """It uses stderr, unless this is a notebook."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if console.is_jupyter:
        return Notebook()
    return UsersTerminal(console) if console.is_terminal and not console.is_dumb_terminal else Screen(console)
