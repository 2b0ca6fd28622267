"""The manual's pages and examples, and comparing what they show with what really happens."""

import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from helpers import ROOT
from terminal import Terminal

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LEFT_OUT = "..."

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    language: str
    text: str


class Step(NamedTuple):
    command: str
    shown: str


def blocks_in(markdown):
    return [Block(*found) for found in _BLOCK.findall(markdown)]


def prose_in(markdown):
    return _BLOCK.sub("", markdown)


def examples(page, language):
    return [block.text for block in blocks_in(page.read_text()) if block.language == language]


def steps_in(transcript):
    return [Step(*part.split("\n", 1)) for part in re.split(r"^\$ ", transcript, flags=re.MULTILINE)[1:]]


def type_in(command, folder):
    """As a reader would, on a wide terminal and with the environment active. Gives what is left on it."""
    activate = f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"
    with Terminal(f"{activate}; {command}", program=["bash", "-c"], columns=200, cwd=folder) as terminal:
        status, seen = terminal.status(), terminal.everything().rstrip()
    assert "Traceback" not in seen and bool(status) == ("lcsud: error" in seen), seen
    return seen


def plain_lines(text):
    """Without the padding and the rules, whose widths follow the numbers."""
    return [re.sub(r"─+", "─", re.sub(r"  +", "  ", line.strip())) for line in text.strip("\n").split("\n")]


def blank_columns(lines, headings):
    """In each table, puts # for the cells under those headings."""
    blanked, columns = [], []
    for line in lines:
        cells = line.split("  ")
        if line == "─":
            columns = blanked[-1].split("  ")
        elif len(cells) == len(columns):
            cells = ["#" if column in headings else cell for column, cell in zip(columns, cells, strict=True)]
        else:
            columns = []
        blanked.append("  ".join(cells))
    return blanked


def agrees(shown, real):
    """Both are lists of lines. Three dots in the first stand for any number of lines."""
    pattern = "".join(r"(?:.*\n)*?" if line == LEFT_OUT else re.escape(line) + "\n" for line in shown)
    return re.fullmatch(pattern, "".join(line + "\n" for line in real)) is not None
