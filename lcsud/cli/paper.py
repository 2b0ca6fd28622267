"""lcsud paper"""

import textwrap
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from fractions import Fraction
from pathlib import Path

import click
from rich.text import Text

from lcsud.cli import options, values
from lcsud.cli.cluster_options import ClusterOptions
from lcsud.cli.output import Output
from lcsud.coding.errors import InputError
from lcsud.coding.schemes import DUALS
from lcsud.coding.tolerance import Tolerance
from lcsud.experiments import drawing
from lcsud.experiments import paper as measured
from lcsud.experiments.workload import Shape
from lcsud.master.core.reports import GroupReport

_PARTS = ("examples", "table", "figure")
_PAPER = """\
Uncoded Download in Lagrange-Coded Elastic Computing with Straggler Tolerance
Xi Zhong, Samuel Lu, Jörg Kliewer and Mingyue Ji, arXiv:2501.16298

A is q×v and B is v×r. Of N workers, m are available; the paper calls that N(t).
They work in groups of K = L+S, of which any L can answer, so S may straggle.
U is how many may be preempted. Worker n's coded matrix is Ãn."""
_CUTS = {
    "1": "Bg is the g-th sixth of B's columns. The downloads are the paper's Fig. 1.",
    "2": "Ãn,g is the g-th sixth of Ãn's rows.",
    "3": "Ãn,g is the g-th sixth of Ãn's columns, and Bg of B's rows.",
}


@click.command(short_help="Measure the paper's examples, table and figure.")
@options.gathered("sizes", ClusterOptions, options.size_options)
@click.option("--shape", type=values.SHAPE, help="For Table I.  [default: one that N and L divide]")
@options.choices_option("--only", among=_PARTS, help="Leave the other parts out.")
@options.picture_option("-o", "--figure", what="Fig. 2", default="lcsud-storage.png")
@options.json_option
def paper(
    sizes: ClusterOptions, shape: Shape | None, only: Sequence[str], figure: Path, output: Output
) -> None:
    """Measure the paper's three examples and Table I on real workers, and draw its Fig. 2.

    Dual-Lagrange, which the paper cites, is counted in a table of its own after Table I.

    N, L and S apply to the table. N and L apply to the figure too, but there they default to the paper's
    20 and 5. The figure needs no workers, so with --only figure N may be large.
    """
    parts = only or _PARTS
    if set(parts) == {"figure"}:
        sizes = replace(sizes, workers=_figure_sizes(sizes)[0])
    workers, tolerance = sizes.size, replace(sizes, preemptions=0).tolerance
    shape = shape or measured.divisible_shape(workers, tolerance.threshold)
    if not all(shape):
        raise InputError("--shape must have no empty axis, or there is nothing to count")
    output.event("settings", workers=workers, **asdict(tolerance), shape=shape)
    output.say(_PAPER)
    if "examples" in parts:
        with output.progress("running the examples"):
            examples = list(measured.examples())
        for number, (row, report) in enumerate(examples, 1):
            _show_example(number, row, report.groups, output)
    if "table" in parts:
        _show_table(workers, tolerance, shape, output)
    if "figure" in parts:
        _show_figure(*_figure_sizes(sizes), figure, output)


def _figure_sizes(sizes: ClusterOptions) -> tuple[int, int]:
    """N and L: as given, or else the paper's, as far as they fit."""
    (workers, threshold), given = measured.FIGURE, sizes.threshold
    workers = max(workers, given or 0) if sizes.workers is None else sizes.workers
    return workers, given or min(threshold, workers)


def _show_example(number: int, row: measured.Count, groups: Sequence[GroupReport], output: Output) -> None:
    job, counted = measured.EXAMPLE, row.counted
    shares = {
        "storage": counted.storage,
        "download": counted.download / (job.v * job.r),
        "upload": counted.upload / (job.q * job.r),
    }
    blocks = {worker: measured.blocks_of(worker, row.scheme, groups) for worker in range(1, job.m + 1)}
    output.event(
        "example",
        scheme=row.scheme.name,
        groups=[asdict(group) for group in groups],
        blocks=blocks,
        **{name: float(share) for name, share in shares.items()},
    )
    output.table(
        f"Example {number}: scheme {row.scheme.name}, N=6 L=2 S=1, "
        f"with worker {measured.EXAMPLE_STRAGGLER} a minute late",
        ["group", *map(str, range(1, len(groups) + 1))],
        [
            ["workers", *(" ".join(map(str, group.workers)) for group in groups)],
            ["decoded from", *(" ".join(map(str, group.decoded_from)) for group in groups)],
        ],
    )
    rows = []
    for worker, own in blocks.items():
        stores, downloads, computes = map("  ".join, own.values())
        rows.append([worker, stores, Text(downloads, "yellow"), computes])
    output.table(_CUTS[row.scheme.name], ["worker", "stores", "downloads", "computes"], rows, text_columns=4)
    stored, received, sent = shares.values()
    output.say(f"The product is exact. A worker stores {stored} of A, downloads {received} of B,")
    output.say(f"and uploads {sent} of AB.")


def _show_table(workers: int, tolerance: Tolerance, shape: Shape, output: Output) -> None:
    with output.progress("counting Table I"):
        try:
            counts = list(measured.table(workers, tolerance, shape))
        except InputError as error:
            raise InputError(
                f"for Table I, {error.cause}", (*error.remedy, ". For Fig. 2 alone, pass --only figure")
            ) from None
    sizes = f"N=m={workers} L={tolerance.threshold} S={tolerance.stragglers}"
    _show_counts(
        f"Table I: {sizes} K={tolerance.group_size}, " + "q={} v={} r={}".format(*shape),
        [row for row in counts if row.scheme not in DUALS],
        "cost",
        measured.lowest_costs(workers, tolerance.threshold),
        output,
    )
    output.say(
        "\n† The lowest when q=v=r and S=0, which the paper prints in red. It leaves"
        "\n  zhong2023's download black, though with S=0 that equals yang-matmul's."
        "\nStorage is in units of A, download and upload in elements, and the rest in"
        "\nmultiplications. Decoding is the master's; the others are the busiest worker's,"
        "\nwith no work cancelled. yang-matmul decodes without multiplying, which the paper"
        "\nwrites O(1); it still adds up mL results, each the size of AB."
        "\nThe earlier schemes are our reconstructions, of:"
    )
    for name, source in measured.SOURCES.items():
        output.say(textwrap.fill(source, 80, initial_indent=f"  {name:<13}", subsequent_indent=" " * 15))
    group = DUALS[0].redundancy(tolerance)
    if duals := [row for row in counts if row.scheme in DUALS]:
        title = f"Not in the paper: Dual-Lagrange, with R=2L−1={group.needed} and K′=R+S={group.group_size}"
        _show_counts(title, duals, "other_cost", set(), output)
        output.say(f"These are our reconstruction, and our formulas for it, after\n  {measured.DUAL_SOURCE}")
    else:
        output.say(f"Dual-Lagrange is left out: its groups take 2L−1+S = {group.group_size} workers.")
    if any(row.formula != row.counted for row in counts):
        output.say("* The formulas assume sizes that divide. Here blocks are padded or uneven.")


def _show_counts(
    title: str, counts: list[measured.Count], event: str, lowest: set[tuple[str, str]], output: Output
) -> None:
    rows: list[list[object]] = []
    for row in counts:
        name = f"{row.scheme.name} (S=0)" if row.scheme.plan.fixed_groups else row.scheme.name
        formulas = ["O(1)" if text == "0" else text for text in row.scheme.formulas]
        values = zip(measured.COLUMNS, formulas, astuple(row.formula), astuple(row.counted), strict=True)
        for index, (column, text, expected, counted) in enumerate(values):
            output.event(
                event,
                scheme=row.scheme.name,
                column=column,
                formula=text,
                value=float(expected),
                counted=float(counted),
            )
            formula = Text(f"{text} †", "red") if (row.scheme.name, column) in lowest else text
            mark = "" if expected == counted else "*"
            rows.append(["" if index else name, column, formula, _number(expected), _number(counted), mark])
    output.table(title, ["scheme", "cost", "formula", "its value", "counted", ""], rows, text_columns=3)


def _show_figure(workers: int, threshold: int, path: Path, output: Output) -> None:
    lines = measured.storage_lines(workers, threshold)
    for name, totals in lines.items():
        output.event(
            "storage", line=name, totals=list(map(float, totals)), workers=workers, threshold=threshold
        )
    output.table(
        f"Fig. 2: total storage in units of A, N={workers} L={threshold} S=0",
        ["U", *("ring (ours)" if name == "ring" else name for name in lines)],
        (
            [u, *(f"{float(total):.2f}" for total in totals)]
            for u, totals in enumerate(zip(*lines.values(), strict=True))
        ),
    )
    output.say("The ring is not in the paper. It is our placement for Schemes 2 and 3.")
    output.picture(lambda: drawing.storage(lines, workers, threshold), path)


def _number(value: Fraction) -> str:
    if value.denominator == 1:
        return f"{value.numerator:,}"
    return str(value) if value < 1 else f"{float(value):,.1f}"
