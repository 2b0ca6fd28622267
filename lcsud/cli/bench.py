"""lcsud bench"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
from threadpoolctl import threadpool_limits

from lcsud.cli import FAILED, options, values
from lcsud.cli.output import Output
from lcsud.cluster import BALANCES
from lcsud.coding.errors import InputError, SlackWarning
from lcsud.coding.schemes import SCHEMES
from lcsud.experiments import figures as drawing
from lcsud.experiments.bench import latency, plots, report
from lcsud.experiments.bench.contenders import STANDARD, Setup
from lcsud.experiments.bench.results import Figure, Series, Step
from lcsud.experiments.bench.scenarios import FAULTS, HEALTHY
from lcsud.experiments.bench.suites import SUITES
from lcsud.experiments.bench.tables import tables
from lcsud.experiments.workload import Shape
from lcsud.files.writing import atomically, require_writable
from lcsud.inputs import REAL

_OUR_DEFAULTS = ("1", "2", "3", "uncoded", "replicated")
_EXTRAS = {"distributed": "Dask", "flint": "python-flint", "matplotlib": "matplotlib"}


@click.command()
@click.option(
    "--suite",
    "suites",
    type=click.Choice(["latency", *SUITES, "all"]),
    multiple=True,
    default=["latency"],
    show_default=True,
    help="The options from --workers to --seed apply to latency only.",
)
@options.size_options
@options.preemptions_option
@click.option(
    "--scheme",
    "schemes",
    type=click.Choice(list(SCHEMES)),
    multiple=True,
    help=f"[default: {', '.join(_OUR_DEFAULTS)}]",
)
@click.option(
    "--peer", "peers", type=click.Choice([*latency.PEERS, "none"]), multiple=True, help="[default: all]"
)
@click.option(
    "--scenario", "scenarios", type=click.Choice([HEALTHY, *FAULTS]), multiple=True, help="[default: all]"
)
@click.option(
    "--shape", "shapes", type=values.SHAPE, multiple=True, help="Faults use the last.  [default: three sizes]"
)
@options.field_option(REAL)
@options.placement_option
@click.option("--balance", type=click.Choice(BALANCES), default="equal", show_default=True)
@options.seed_option
@click.option(
    "--duration", type=values.SECONDS, default=1.0, show_default=True, help="Of each measurement, roughly."
)
@click.option("-o", "--html", type=click.Path(path_type=Path), default="lcsud-bench.html", show_default=True)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Also save the latency picture: .png, .svg or .pdf."
)
@options.json_option
def bench(
    suites: Sequence[str],
    schemes: Sequence[str],
    peers: Sequence[str],
    scenarios: Sequence[str],
    shapes: Sequence[Shape],
    field: Any,
    placement: str | None,
    balance: str,
    seed: int,
    duration: float,
    html: Path,
    plot: Path | None,
    output: Output,
    **sizes: int | None,
) -> int:
    """Measure latency beside Dask, bare ZeroMQ and NumPy.

    The default run takes about two minutes. A missed target is reported; only a wrong product
    makes the exit status 1.
    """
    sizes["stragglers"] = options.stragglers_for(schemes, sizes["stragglers"])
    setup = Setup(*options.tolerance_of(**sizes), placement, balance)
    for name in schemes:
        SCHEMES[name].fit(setup.tolerance)
    if not all(map(all, shapes)):
        raise click.BadParameter("there is nothing to time with an empty axis", param_hint="--shape")
    for path in filter(None, (html, plot)):
        require_writable(path)
    if plot:
        drawing.require_format(plot)
    contenders = list(
        dict.fromkeys([*(schemes or _OUR_DEFAULTS), *_usable(peers or latency.PEERS, field, output)])
    )
    race = latency.Race(
        setup,
        contenders,
        shapes or list(latency.TARGETS),
        scenarios or [HEALTHY, *FAULTS],
        field,
        duration,
        seed,
    )
    results, figures = _measure(race, ["latency", *SUITES] if "all" in suites else suites, output)

    setting = f"N={setup.workers} {setup.tolerance}"
    output.say(f"{setting}; {report.machine()}")
    for table in tables(results, figures):
        output.table(table.title, table.headings, table.rows, table.text_columns)
    with atomically(html) as file:
        file.write(report.page(setting, results, figures).encode())
    if plot and results and drawing.can_draw():
        drawing.save(plots.distributions(results), plot)
    output.event("report", path=str(html), machine=report.machine())
    output.say(f"\nwrote {html}")
    return FAILED if any(series.wrong for series in results) else 0


def _usable(peers: Sequence[str], field: Any, output: Output) -> list[str]:
    if missing := [name for module, name in _EXTRAS.items() if not find_spec(module)]:
        output.note(f"Running without {', '.join(missing)}. {drawing.INSTALL}")
    if field != REAL:
        output.note("The peers multiply floats only, and are left out.")
        return []
    return [peer for peer in peers if peer != "none" and (peer != "dask" or find_spec("distributed"))]


def _measure(race: latency.Race, suites: Sequence[str], output: Output) -> tuple[list[Series], list[Figure]]:
    results: list[Series] = []
    figures: list[Figure] = []
    warnings.simplefilter("ignore", SlackWarning)
    with threadpool_limits(1), output.progress() as step:
        for suite in suites:
            if suite == "latency":
                for series in race.run(step):
                    results.append(series)
                    output.event("latency", **series.record())
                found = latency.figures(results, standard=race.setup == STANDARD and race.numbers == REAL)
            elif len(suites) > 1:
                found = _if_possible(suite, race.seconds, step, output)
            else:
                found = SUITES[suite](race.seconds, step)
            for figure in found:
                figures.append(figure)
                output.event("figure", suite=suite, **asdict(figure), met=figure.met)
    return results, figures


def _if_possible(suite: str, seconds: float, step: Step, output: Output) -> Iterator[Figure]:
    """A suite that lacks a library, memory or disk must not cost the others their results."""
    try:
        yield from SUITES[suite](seconds, step)
    except InputError as error:
        output.note(f"Leaving out {suite}: {error}")
