"""The command line. Each command is a module of this package, imported only when it is used."""

import contextlib
import os
import sys
import warnings
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from lcsud import __version__
from lcsud.cli import interrupts
from lcsud.coding.errors import Error, InputError, InputTypeError, Option

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_COMMANDS = ("run", "multiply", "chaos", "sweep", "bench", "paper", "plan", "worker")
_COMPARING = ("run", "chaos", "sweep", "bench", "plan")
"""Someone who repeats an option of these may well expect both values to be tried."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"lcsud.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and name in _COMPARING:
            _note_repeats(command, rest)
        return name, command, rest


def _note_repeats(command: click.Command, words: list[str]) -> None:
    """Of an option that takes one value, click keeps the last, and says nothing."""
    _, _, given = command.make_parser(click.Context(command, resilient_parsing=True)).parse_args(list(words))
    for option, times in Counter(given).items():
        if times > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
            flag = max(option.opts, key=len)
            click.echo(f"note: {flag} is given {times} times, and only the last counts", err=True)


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        from lcsud.coding.numbers.arithmetic import kernel

        click.echo(f"lcsud, version {__version__}")
        click.echo(f"kernel: {kernel.description()}")
        context.exit()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the kernel in use, and exit.",
)
def lcsud() -> None:
    """Matrix products that slow and dying machines cannot hold up.

    A matrix A is coded once, and spread over N workers. Each product A·B is a round. Its work is
    shared among groups of L+S workers, and any L results from a group are enough. "The paper" is Zhong,
    Lu, Kliewer and Ji, arXiv:2501.16298.

    With no command, it is `run`. COMMAND --help tells more.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "run")
    interrupts.install()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    sys.exit(_status(words))


def _status(words: list[str]) -> int:
    try:
        return int(lcsud.main(words, "lcsud", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", INTERRUPTED)
    except Error as error:
        status = BAD_INPUT if isinstance(error, InputError | InputTypeError) else FAILED
        return _fail(f"error: {error.worded(Option.as_flag)}", status)
    except MemoryError:
        return _fail("error: out of memory; use smaller matrices or fewer workers", FAILED)
    except OSError as error:
        return _fail(f"error: {error}", FAILED)
    finally:
        try:
            sys.stdout.flush()
        except OSError:  # its reader is gone; keep Python from complaining of that as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(f"lcsud: {message}", file=sys.stderr)
    return status
