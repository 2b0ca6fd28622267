"""The picture that a command leaves in a file."""

from collections.abc import Callable
from pathlib import Path

import click

from lcsud.cli.options import Decorator
from lcsud.cli.output import Output
from lcsud.experiments import drawing
from lcsud.files.writing import require_writable


def picture_option(*flags: str, what: str, default: str | None = None) -> Decorator:
    def check(_: object, __: object, path: Path | None) -> Path | None:
        if path:
            drawing.require_format(path)
            require_writable(path)
        return path

    return click.option(
        *flags,
        type=click.Path(path_type=Path),
        metavar="FILE",
        default=default,
        show_default=True,
        callback=check,
        help=f"Where to draw {what}: .png, .svg or .pdf.",
    )


def draw(picture: Callable[[], drawing.Picture], path: Path, output: Output) -> None:
    if not drawing.can_draw():
        output.note(f"{path} was not drawn: matplotlib is missing. {drawing.INSTALL}")
        return
    drawing.save(picture(), path)
    output.event("picture", path=str(path))
    output.say(f"\nwrote {path}")
