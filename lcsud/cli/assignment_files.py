"""The value of --assignment: a name, or a function in a file of the user's."""

import runpy
import sys
import traceback
from functools import cache, partial
from pathlib import Path

from lcsud.coding.errors import InputError
from lcsud.coding.layout.assignments import ASSIGNMENTS, AssignmentRule
from lcsud.coding.layout.assignments.custom import custom_rule


@cache  # so that one which is named twice is one value of a sweep
def assignment_named(text: str) -> AssignmentRule:
    if text in ASSIGNMENTS:
        return ASSIGNMENTS[text]
    file, _, name = text.rpartition(":")
    if not (file and name.isidentifier()):
        raise InputError(
            f"{text!r} is none of {', '.join(ASSIGNMENTS)} and default",
            "for a function of your own, write FILE.py:FUNCTION",
        )
    names = _run(Path(file).expanduser())
    if not callable(function := names.get(name)):
        raise InputError(f"{file} has no function {name}", "name one that it defines at its top level")
    return custom_rule(function, text)


def _run(path: Path) -> dict[str, object]:
    """As a module, and not as a script. It prints to stderr, since stdout may be for JSON alone."""
    if not path.is_file():
        raise InputError(f"there is no file {path}", "give the path of a Python file")
    sys.path.append(str(path.resolve().parent))  # last, so that its neighbours shadow nothing
    try:
        return runpy.run_path(
            str(path), {"print": partial(print, file=sys.stderr)}, run_name="lcsud_assignment"
        )
    except (Exception, SystemExit) as error:
        lines = [one.lineno for one in traceback.extract_tb(error.__traceback__) if one.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"{path} raised {type(error).__name__}{where}: {error}", "correct it") from None
