"""lcsud paper"""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from fractions import Fraction
from pathlib import Path

import click

from lcsud.cli import options, values
from lcsud.cli.output import Output
from lcsud.coding.errors import InputError
from lcsud.experiments import figures
from lcsud.experiments import paper as measured
from lcsud.experiments.workload import Shape
from lcsud.files.writing import require_writable
from lcsud.master.core.reports import GroupReport


@click.command()
@options.size_options
@click.option("--shape", type=values.SHAPE, help="For Table I.  [default: one that N and L divide]")
@click.option(
    "-o",
    "--figure",
    type=click.Path(path_type=Path),
    default="lcsud-storage.png",
    show_default=True,
    help="Where to draw Fig. 2: .png, .svg or .pdf.",
)
@options.json_option
def paper(shape: Shape | None, figure: Path, output: Output, **sizes: int | None) -> None:
    """Measure the paper's examples, Table I and Fig. 2.

    N, L and S apply to Table I; the examples and the figure keep the paper's own.
    """
    workers, tolerance = options.tolerance_of(**sizes, preemptions=0)
    shape = shape or measured.divisible_shape(workers, tolerance.threshold)
    if not all(shape):
        raise InputError("--shape must have no empty axis, or there is nothing to count")
    figures.require_format(figure)
    require_writable(figure)
    with output.progress() as step:
        step("running the examples")
        examples = list(measured.examples())
        step("counting Table I")
        counts = list(measured.table(workers, tolerance, shape))
    for number, (row, report) in enumerate(examples, 1):
        _show_example(number, row, report.groups, output)
    title = f"Table I: N={workers} L={tolerance.threshold} S={tolerance.stragglers}, " + "{}×{}×{}".format(
        *shape
    )
    _show_table(title, counts, output)
    _show_figure(figure, output)


def _show_example(number: int, row: measured.Count, groups: Sequence[GroupReport], output: Output) -> None:
    job, counted = measured.EXAMPLE, row.counted
    shares = {
        "storage": counted.storage,
        "download": counted.download / (job.v * job.r),
        "upload": counted.upload / (job.q * job.r),
    }
    output.event(
        "example",
        scheme=row.scheme.name,
        groups=[asdict(group) for group in groups],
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
    output.say(
        "The product is exact. A worker stores {} of A, downloads {} of B, uploads {} of AB.".format(
            *shares.values()
        )
    )


def _show_table(title: str, counts: list[measured.Count], output: Output) -> None:
    rows: list[list[object]] = []
    differs = False
    for row in counts:
        name = f"{row.scheme.name} (S=0)" if row.scheme.plan.fixed_groups else row.scheme.name
        formulas = ["O(1)" if text == "0" else text for text in row.scheme.formulas]
        values = zip(measured.COLUMNS, formulas, astuple(row.formula), astuple(row.counted), strict=True)
        for index, (column, text, expected, counted) in enumerate(values):
            output.event(
                "cost",
                scheme=row.scheme.name,
                column=column,
                formula=text,
                value=float(expected),
                counted=float(counted),
            )
            mark = "" if expected == counted else "*"
            rows.append(["" if index else name, column, text, _number(expected), _number(counted), mark])
            differs |= expected != counted
    output.table(title, ["scheme", "cost", "formula", "its value", "counted", ""], rows, text_columns=3)
    output.say(
        "\nStorage is in units of A, download and upload in elements, the rest in multiplications."
        "\nDecoding is the master's; the others are the busiest worker's, with cancellation off."
        "\nyang-matmul decodes without multiplying, which the paper writes O(1); it still adds up"
        "\nall mL results, each the size of AB. The four baselines are reconstructions."
    )
    if differs:
        output.say("* The formulas assume sizes that divide. These do not, so blocks are padded or uneven.")


def _show_figure(path: Path, output: Output) -> None:
    lines = measured.storage_lines()
    for name, totals in lines.items():
        output.event("storage", line=name, totals=[float(total) for total in totals])
    output.table(
        "Fig. 2: total storage in units of A, N=20 L=5 S=0",
        ["U", *lines],
        (
            [u, *(f"{float(total):.2f}" for total in totals)]
            for u, totals in enumerate(zip(*lines.values(), strict=True))
        ),
    )
    if not figures.can_draw():
        output.note(f"Fig. 2 was not drawn: matplotlib is missing. {figures.INSTALL}")
        return
    figures.save(figures.storage(lines), path)
    output.event("picture", path=str(path))
    output.say(f"\nwrote {path}")


def _number(value: Fraction) -> str:
    if value.denominator == 1:
        return f"{value.numerator:,}"
    return str(value) if value < 1 else f"{float(value):,.1f}"
