"""lcsud plan"""

import contextlib
from dataclasses import asdict, replace
from functools import reduce
from typing import Any, NamedTuple

import click
import numpy as np

from lcsud.cli import options, values
from lcsud.cli.cluster_options import ClusterOptions
from lcsud.cli.operands import in_field, is_taken_as_floats
from lcsud.cli.output import Output
from lcsud.cli.text_options import open_file, text_options, text_options_for
from lcsud.client.slabs import Operand, in_row_slabs
from lcsud.client.trimming import trimmed
from lcsud.coding.codes.folding import Fill
from lcsud.coding.errors import InputError
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.assignments.custom import custom_of
from lcsud.coding.layout.fitting import settle
from lcsud.coding.layout.placements import PLACEMENTS, WHOLE
from lcsud.coding.numbers.encoded import encode
from lcsud.coding.numbers.encodings.base import Encoding, Field
from lcsud.coding.numbers.encodings.extensions import over_field
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.integers import Integers, Sums
from lcsud.coding.numbers.encodings.small_integers import Ranges
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import SparseSource
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments.workload import Shape
from lcsud.files.names import shown
from lcsud.host.memory import in_bytes
from lcsud.inputs.arrays import INTEGER, REAL, float_type, require_matrix
from lcsud.inputs.fields import plain_field
from lcsud.watching.units import in_ms

_LARGE = 1 << 32  # a row sum for which integers take the wider prime, and are not yet cut into digits


@click.command()
@click.argument("a_file", metavar="[A]", required=False)
@click.option("--shape", type=values.SHAPE, help="Without a file: A is q×v, B is v×r.")
@options.count_option("--columns", help="With a file: B's.  [default: 1]")
@options.gathered(
    "sizes",
    ClusterOptions,
    options.size_options,
    options.preemptions_option,
    click.option(
        "--bandwidth", type=values.BANDWIDTH, help="Of the master's link, such as 10Gbit/s.  [default: 1GB/s]"
    ),
    click.option(
        "--worker-bandwidth", type=values.BANDWIDTH, help="Of each worker's link, if that is a limit."
    ),
)
@options.field_option(None)
@options.dtype_option
@options.arrangement_options()
@click.option("--memory", type=values.SIZE, help="The most that one worker may store, such as 2GB.")
@text_options
@options.json_option
def plan(
    a_file: str | None,
    shape: Shape | None,
    columns: int | None,
    sizes: ClusterOptions,
    field: Any,
    dtype: str | None,
    arrangement: Arrangement,
    memory: float | None,
    output: Output,
    **text: Any,
) -> None:
    """Compare schemes and placements for a job, without running it.

    Give a --shape, or a file A as for multiply. For a sparse one, the entries that each scheme's pieces would
    have are counted. Without --field or --dtype, the numbers are the file's own, or real. A file of integers
    is read if it is to be multiplied as floats, since some schemes keep small ones small. With --placement,
    only that one is recommended.
    """
    if (a_file is None) == (shape is None) or (shape and columns):
        raise click.UsageError("give either --shape q,v,r, or a matrix file with any --columns")
    options.require_floats_or_field(dtype, field)
    workers, tolerance, least, links = sizes.size, sizes.tolerance, sizes.least, sizes.links
    points = tolerance.threshold + workers
    if a_file is not None:
        matrix, columns = _read(a_file, field, dtype, points, text, output), columns or 1
    elif given := [name for name, value in text.items() if value]:
        raise click.UsageError(
            f"--{given[0].replace('_', '-')} is for reading a file; name one, or leave it out"
        )
    else:
        assert shape
        rows, inner, columns = shape
        numbers = np.dtype(float if field in (None, REAL) else int)
        matrix = _Matrix(_guess(numbers, (rows, inner), field, dtype, points), (rows, inner))
    encoding, (rows, inner), fill, ranges = matrix
    widening = encoding.operand_columns(np.zeros((1, 1), int))  # the columns that each of B's becomes
    arithmetic, shape = encoding.arithmetic, (rows * encoding.depth, inner, columns * widening)
    machines = estimates.Machines.of(encoding, memory, links, ranges)
    found = estimates.compare(shape, workers, tolerance, machines, fill, arrangement, least)
    wishes = "".join(
        f", {words}" for words in [*replace(arrangement, placement=None).in_words(), *links.in_words()]
    )
    title = f"N={workers} {tolerance}{wishes}; download and upload are per round, through the master"
    _show_options(title, found, fill, output)
    for name in dict.fromkeys(option.scheme for option in found):
        if (own := SCHEMES[name].fit_on(workers, tolerance, least)) != SCHEMES[name].fit(tolerance):
            output.say(f"{name} has room only for {own}")
    _show_waste(arrangement, workers, tolerance, output)
    refused = estimates.too_ill_conditioned(found, arithmetic, range(1, workers + 1), tolerance)
    best, reason = estimates.recommend(found, arrangement.placement, refused)
    if best.scheme in refused:
        output.note(f"warning: this job would be refused: {refused[best.scheme]}")
    elif refused:
        output.note(f"warning: {', '.join(refused)} would be refused, as too ill-conditioned for floats")
    output.event(
        "recommendation",
        scheme=best.scheme,
        placement=best.placement,
        assignment=best.assignment,
        reason=reason,
    )
    choices = [f"the {best.placement} placement"] if best.placement in PLACEMENTS else []
    choices += [f"the {best.assignment} assignment"] if best.assignment else []
    arranged = f" with {' and '.join(choices)}" if choices else ""
    output.say(f"Use scheme {best.scheme}{arranged}: {reason}.")


def _show_options(title: str, found: list[estimates.Estimate], fill: Fill | None, output: Output) -> None:
    rows = []
    for one in found:
        output.event("option", **asdict(one))
        row = [one.scheme, one.placement]
        if fill:
            row += ["sparse" if one.sparse else "dense", f"{one.entries / max(1, fill.entries):.2f}"]
        row += [in_bytes(one.stored), ("" if one.fits else "!") + in_bytes(one.stored_per_worker)]
        rows.append([*row, in_bytes(one.download), in_bytes(one.upload), in_ms(one.seconds)])
    kinds = ["scheme", "placement", *(["pieces", "× entries"] if fill else [])]
    costs = ["stored", "per worker", "download", "upload", "est. ms"]
    output.table(title, kinds + costs, rows, text_columns=3 if fill else 2)
    if not all(one.fits for one in found):
        output.say("! is over the memory limit")


def _show_waste(asked: Arrangement, workers: int, tolerance: Tolerance, output: Output) -> None:
    """In Scheme 2: of each placement with its own assignment, and of each other assignment."""
    is_small = estimates.is_small(workers, tolerance)
    placements = [rule for rule in PLACEMENTS.values() if rule is not WHOLE and (rule.is_plain or is_small)]
    choices = {rule.name: replace(asked, placement=rule, assignment=None) for rule in placements}
    for name, rule in ASSIGNMENTS.items() if is_small else ():
        choices[name] = replace(
            asked, placement=None if rule.needs_whole_shards else asked.placement, assignment=rule
        )
    if asked.assignment and custom_of(asked.assignment):
        choices[asked.assignment.name] = asked
    compared = {}
    for name, one in choices.items():
        with contextlib.suppress(InputError):
            compared[name] = settle(SCHEMES["2"], one, range(1, workers + 1), tolerance)
    wastes = {name: estimates.waste_of_one_loss(one, workers) for name, one in compared.items()}
    if not (known := {name: float(waste) for name, waste in wastes.items() if waste is not None}):
        return
    output.event("waste", **known)
    rows = []
    for name, settled in compared.items():
        own = settled.arrangement.names()
        rows.append([own["placement"], own["assignment"] or "its own", f"{known[name]:.2f}"])
    headings = ["placement", "assignment", "transition waste"]
    output.table(
        "Work that one loss makes change hands needlessly, in Scheme 2", headings, rows, text_columns=2
    )
    output.say("")


class _Matrix(NamedTuple):
    encoding: Encoding
    shape: tuple[int, int]
    fill: Fill | None = None
    ranges: Ranges | None = None


def _read(
    name: str, field: Any, dtype: str | None, points: int, text: dict[str, Any], output: Output
) -> _Matrix:
    """Of a dense file, only the shape and the type count, unless it has integers that are taken as floats."""
    reading = text_options_for([name], text)[name]
    given, name = name, shown(name)
    with output.progress(f"reading {name}"):
        opened, _ = open_file(given, reading, output)
        if is_taken_as_floats(opened, field):
            field, dtype = None, dtype or "float64"
        A = in_field(name, opened, field, check_now=False)
        require_matrix(name, A.shape)
        rows, columns = A.shape
        if not isinstance(A, Entries):
            may_be_small = dtype and A.dtype.kind in "biu" and rows and columns
            encoding = _guess(A.dtype, (rows, columns), field, dtype, points)
            return _Matrix(encoding, (rows, columns), ranges=_ranges(A) if may_be_small else None)
        entries, axes = trimmed(A)
        with axes.naming_entries():
            encoded = encode(
                SparseSource(entries, name),
                _finite(field),
                points,
                float_type(dtype, A.dtype, None),
                sparse=True,
            )
            fill = Fill(encoded.survey_entries(entries), encoded.encoding.rows_together)
    output.event("matrix", input=name, shape=A.shape, entries=A.count)
    output.say(f"{name} is {rows}×{columns}, with {A.count:,} entries.")
    return _Matrix(encoded.encoding, entries.shape, fill)


def _guess(
    own: np.dtype[Any], shape: tuple[int, int], field: Any, dtype: str | None, points: int
) -> Encoding:
    """For entries that have not been read. Integers are taken to need the wider prime, if they could."""
    if finite := _finite(field):
        return over_field(finite, shape, points, sparse=False)
    if dtype or own.kind in "fc":
        return Floats.of(own, float_type(dtype, own, field=None))
    largest = np.iinfo(own).max if own.kind in "iu" else 1 if own.kind == "b" else _LARGE
    return Integers.of(own, shape, Sums(min(largest * shape[1], _LARGE), np.zeros(0), largest))


def _ranges(A: Operand) -> Ranges:
    return reduce(Ranges.plus, (Ranges.of_rows(slab) for _, slab in in_row_slabs(A)))


def _finite(field: Any) -> Field | None:
    return None if field in (REAL, INTEGER) else plain_field(field)
