"""lcsud plan"""

import contextlib
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import click
import numpy as np

from lcsud.cli import options, values
from lcsud.cli.arrangement_options import arrangement_options
from lcsud.cli.operands import in_field
from lcsud.cli.output import Output
from lcsud.cli.text_options import advice_for, text_options, text_options_for
from lcsud.client.preparing import machines_for
from lcsud.client.trimming import trimmed
from lcsud.coding.codes.folding import Fill
from lcsud.coding.errors import InputError
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import NEED_WHOLE_SHARDS, Arrangement
from lcsud.coding.layout.fitting import arranged
from lcsud.coding.numbers.arithmetic import Arithmetic
from lcsud.coding.numbers.encodings import Domain, domain_for
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import InMemory, Listed
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.latency import in_ms
from lcsud.experiments.workload import Shape
from lcsud.files.reading import open_matrix
from lcsud.host.memory import in_bytes
from lcsud.inputs.arrays import INTEGER, REAL

_LARGE = 1 << 32  # a row sum for which integers take the wider prime, and are not yet cut into digits


@click.command()
@click.argument("a_file", metavar="[A]", required=False)
@click.option("--shape", type=values.SHAPE, help="Without a file: A is q×v, B is v×r.")
@click.option("--columns", type=click.IntRange(1), metavar="INTEGER", help="With a file: B's.  [default: 1]")
@options.size_options
@options.preemptions_option
@options.field_option(None)
@arrangement_options
@click.option("--memory", type=values.SIZE, help="The most that one worker may store, such as 2GB.")
@click.option(
    "--bandwidth", type=values.SIZE, help="Of the master's link, such as 10Gbit/s.  [default: 1GB/s]"
)
@text_options
@options.json_option
def plan(
    a_file: str | None,
    shape: Shape | None,
    columns: int | None,
    workers: int | None,
    threshold: int | None,
    stragglers: int | None,
    preemptions: int | None,
    field: Any,
    arrangement: Arrangement,
    memory: float | None,
    bandwidth: float | None,
    output: Output,
    **text: Any,
) -> None:
    """Compare schemes and placements for a job, without running it.

    Give a --shape, or a file A as for multiply. For a sparse one, the entries that each scheme's pieces would
    have are counted. Without --field, the numbers are the file's own, or real. With
    --placement, only that one is recommended.
    """
    if (a_file is None) == (shape is None) or (shape and columns):
        raise click.UsageError("give either --shape q,v,r, or a matrix file with any --columns")
    workers, tolerance = options.tolerance_of(
        workers=workers, threshold=threshold, stragglers=stragglers, preemptions=preemptions
    )
    points, least = tolerance.threshold + workers, Tolerance.least(threshold, stragglers, preemptions)
    if a_file is not None:
        matrix, columns = _read(a_file, field, points, text, output), columns or 1
    elif given := [name for name, value in text.items() if value]:
        raise click.UsageError(
            f"--{given[0].replace('_', '-')} is for reading a file; name one, or leave it out"
        )
    else:
        assert shape
        rows, inner, columns = shape
        matrix = _sample(np.dtype(float if field in (None, REAL) else int), (rows, inner), field, points)
    arithmetic, fill, shape = matrix.arithmetic, matrix.fill, (*matrix.shape, columns * matrix.widening)
    machines = replace(machines_for(arithmetic), memory=memory, bandwidth=bandwidth or estimates.NOMINAL_LINK)
    found = estimates.options(shape, workers, tolerance, machines, fill, arrangement, least)
    wishes = "".join(f", {words}" for words in replace(arrangement, placement=None).in_words())
    for option in found:
        output.event("option", **asdict(option))
    output.table(
        f"N={workers} {tolerance}{wishes}; download and upload are per round, through the master",
        [
            "scheme",
            "placement",
            *(["pieces", "× entries"] if fill else []),
            "stored",
            "per worker",
            "download",
            "upload",
            "est. ms",
        ],
        (
            [
                o.scheme,
                o.placement,
                *(
                    ["sparse" if o.sparse else "dense", f"{o.entries / max(1, fill.entries):.2f}"]
                    if fill
                    else []
                ),
                in_bytes(o.stored),
                ("" if o.fits else "!") + in_bytes(o.stored_per_worker),
                in_bytes(o.download),
                in_bytes(o.upload),
                in_ms(o.seconds),
            ]
            for o in found
        ),
        text_columns=3 if fill else 2,
    )
    if not all(option.fits for option in found):
        output.say("! is over the memory limit")
    for name in dict.fromkeys(option.scheme for option in found):
        if (own := SCHEMES[name].fit_on(workers, tolerance, least)) != SCHEMES[name].fit(tolerance):
            output.say(f"{name} has room only for {own}")
    _warn_of_refusals(found, arithmetic, workers, tolerance.threshold, output)
    _show_waste(arrangement, workers, tolerance, output)
    best, reason = estimates.recommend(found, arrangement.placement)
    output.event(
        "recommendation",
        scheme=best.scheme,
        placement=best.placement,
        assignment=best.assignment,
        reason=reason,
    )
    assignment = f" and the {best.assignment} assignment" if best.assignment else ""
    output.say(f"Use scheme {best.scheme} with the {best.placement} placement{assignment}: {reason}.")


def _show_waste(asked: Arrangement, workers: int, tolerance: Tolerance, output: Output) -> None:
    """In Scheme 2: of each placement with its own assignment, and of each other assignment."""
    choices: dict[str, tuple[str | None, str | None]] = {"cyclic": ("cyclic", None), "ring": ("ring", None)}
    if estimates.is_small(workers, tolerance):
        choices |= {name: (name, None) for name in ("spread", "decentralised")}
        choices |= {name: (None, name) for name in NEED_WHOLE_SHARDS}
        choices["steady"] = asked.placement, "steady"
    compared = {}
    for name, (placement, assignment) in choices.items():
        with contextlib.suppress(InputError):
            one = replace(asked, placement=placement, assignment=assignment)
            compared[name] = arranged(SCHEMES["2"], one, range(1, workers + 1), tolerance)
    wastes = {name: estimates.waste_of_one_loss(one, workers, tolerance) for name, one in compared.items()}
    if not (known := {name: float(waste) for name, waste in wastes.items() if waste is not None}):
        return
    output.event("waste", **known)
    output.table(
        "Work that one loss makes change hands needlessly",
        ["placement", "assignment", "transition waste"],
        (
            [one.placement, one.assignment or "its own", f"{known[name]:.2f}"]
            for name, one in compared.items()
        ),
        text_columns=2,
    )
    output.say("")


def _warn_of_refusals(
    found: list[estimates.Option], arithmetic: Arithmetic, workers: int, threshold: int, output: Output
) -> None:
    """Floats may be too coarse for a code. A field that is too small is carried in a larger one."""

    def refusal(name: str) -> str | None:
        size = SCHEMES[name].size_for(threshold, range(1, workers + 1), arithmetic, rows=1)
        return arithmetic.why_cannot_code(size, workers) if arithmetic.inexact else None

    if reason := refusal("2"):
        output.note(f"warning: this job would be refused: {reason}")
    elif refused := [name for name in dict.fromkeys(option.scheme for option in found) if refusal(name)]:
        output.note(f"warning: {', '.join(refused)} would be refused, as too ill-conditioned for floats")


class _Matrix(NamedTuple):
    arithmetic: Arithmetic
    shape: tuple[int, int]
    """In the arithmetic, where a row of A may be several."""
    widening: int
    """The columns that each of B's becomes."""
    fill: Fill | None

    @classmethod
    def of(cls, matrix: Domain, fill: Fill | None = None) -> "_Matrix":
        return cls(matrix.arithmetic, matrix.shape, matrix.operand_columns(np.zeros((1, 1), int)), fill)


def _read(name: str, field: Any, points: int, text: dict[str, Any], output: Output) -> _Matrix:
    """Of a dense file, only the shape and the type count."""
    reading = text_options_for([name], text)[name]
    with output.progress() as step:
        step(f"reading {name}")
        opened, _ = open_matrix(name, reading, output.note, partial(advice_for, name))
        A = in_field(name, opened, field, check_now=False)
        if A.ndim != 2:
            raise InputError(f"{name} has shape {A.shape}; A must be a matrix")
        rows, columns = A.shape
        if not isinstance(A, Entries):
            return _sample(A.dtype, (rows, columns), field, points)
        entries, axes = trimmed(A)
        with axes.naming_entries():
            matrix = domain_for(Listed(entries, name), _finite(field), points, sparse=True)
            fill = Fill(matrix.convert_entries(entries))
    output.event("matrix", input=name, shape=A.shape, entries=A.count)
    output.say(f"{name} is {rows}×{columns}, with {A.count:,} entries.")
    return _Matrix.of(matrix, fill)


def _sample(dtype: np.dtype[Any], shape: tuple[int, int], field: Any, points: int) -> _Matrix:
    """For entries that have not been read. Integers are taken to need the wider prime, if they could."""
    if _finite(field):
        unread = InMemory(np.zeros((1, 1), dtype))
        unread.shape = shape  # which may be too large even for a view
        matrix = domain_for(unread, field, points)
        return _Matrix.of(matrix)
    row_sum = np.zeros((1, 1), dtype)
    if dtype.kind not in "fc":
        largest = np.iinfo(dtype).max if dtype.kind in "iu" else 1 if dtype.kind == "b" else _LARGE
        row_sum = np.array([[min(largest * shape[1], _LARGE)]])
    sample = _Matrix.of(domain_for(InMemory(row_sum), None, points))
    (depth, _), (rows, columns) = sample.shape, shape
    return sample._replace(shape=(rows * depth, columns))


def _finite(field: Any) -> Any:
    return None if field in (REAL, INTEGER) else field
