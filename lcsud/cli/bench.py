"""lcsud bench"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill
from typing import Any

import click
from threadpoolctl import threadpool_limits

from lcsud import __version__
from lcsud.cli import FAILED, options, values
from lcsud.cli.cluster_options import ClusterOptions
from lcsud.cli.output import Output
from lcsud.cli.parsed import SECONDS
from lcsud.coding.errors import InputError, SlackWarning
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.schemes import SCHEMES
from lcsud.experiments import drawing
from lcsud.experiments.bench import (
    exact,
    large,
    latency,
    market,
    mpi_peer,
    report,
    resources,
    solvers,
    sparse,
    systems,
    variants,
)
from lcsud.experiments.bench.contenders import STANDARD, Setup
from lcsud.experiments.bench.results import Figure, Progress, Series
from lcsud.experiments.bench.scenarios import FAULTS, HEALTHY
from lcsud.experiments.bench.timing import ENOUGH_ROUNDS
from lcsud.experiments.records import Record, records_in
from lcsud.files.writing import atomically, require_writable
from lcsud.host.installing import to_install_extra
from lcsud.inputs.arrays import REAL

SUITES: dict[str, Callable[[float, Progress], Iterator[Figure]]] = {
    suite.__name__: suite
    for suite in (
        *(exact.kernel, exact.extensions, exact.field, resources.footprint, resources.scaling),
        *(variants.balance, variants.encryption, variants.late, large.large, variants.transposed),
        *(variants.float32, solvers.solvers, market.market, sparse.sparse, systems.systems),
    )
}
"""Those other than latency. Each has a fixed setting, and yields its figures."""

_OUR_DEFAULTS = ("1", "2", "3", "uncoded", "replicated")
_EXTRAS = {"distributed": "Dask", "flint": "python-flint", "matplotlib": "matplotlib"}


@click.command()
@options.choices_option(
    "--suite",
    "suites",
    among=["latency", *SUITES, "all"],
    default=["latency"],
    help="What to measure; repeatable. The options from --workers to --csv apply to latency only.",
)
@options.size_options
@options.preemptions_option
@options.choices_option(
    "--scheme",
    "schemes",
    among=list(SCHEMES),
    help=f"lcsud's own to time; repeatable.  [default: {', '.join(_OUR_DEFAULTS)}]",
)
@options.choices_option(
    "--peer",
    "peers",
    among=[*latency.PEERS, "none"],
    help="Others to time: bare ZeroMQ, MPI, Dask's tasks, its actors, NumPy.  [default: all]",
)
@options.choices_option(
    "--scenario",
    "scenarios",
    among=[HEALTHY, *FAULTS],
    help="The faults to time under; the report describes each.  [default: all]",
)
@click.option(
    "--shape",
    "shapes",
    type=values.SHAPE,
    multiple=True,
    help="A is q×v, B is v×r. Repeatable; faults use the last.  [default: three sizes]",
)
@options.field_option(REAL)
@options.arrangement_options()
@options.gathered(
    "asked", ClusterOptions, options.balance_option, options.rescue_option, options.link_options()
)
@options.cancel_option
@options.count_option(
    "--rounds",
    default=5,
    help=f"At least this many under each fault. For figures to quote, take {ENOUGH_ROUNDS}.",
)
@options.seed_option
@options.csv_option
@click.option("--duration", type=SECONDS, default=1.0, help="Of each measurement, roughly.")
@options.gathered("race", latency.Race)
@options.file_option("-o", "--html", default="lcsud-bench.html", help="Where to write the report.")
@options.picture_option("--plot", what="the report's first picture as well")
@options.json_option
def bench(
    suites: Sequence[str],
    asked: ClusterOptions,
    arrangement: Arrangement,
    cancel: bool,
    race: latency.Race,
    csv: Path | None,
    html: Path,
    plot: Path | None,
    output: Output,
) -> int:
    """Measure latency beside Dask, MPI, bare ZeroMQ and NumPy.

    The default run takes three to four minutes, and longer if Dask or MPI is installed. A wrong product
    makes the exit status 1.
    """
    tolerance = asked.for_schemes(race.schemes).tolerance
    setup = Setup(asked.size, tolerance, arrangement, asked.balance, asked.rescue, cancel, asked.links)
    insisted = replace(asked, **asdict(tolerance))  # so that no scheme is timed with less than the others
    insisted.require_fit(race.schemes, arrangement)
    schemes = race.schemes or insisted.those_that_fit(_OUR_DEFAULTS, arrangement, output)
    if not all(map(all, race.shapes)):
        raise click.BadParameter("there is nothing to time with an empty axis", param_hint="--shape")
    require_writable(html)
    suites = ["latency", *SUITES] if "all" in suites else suites
    if setup.links.are_slowed and "latency" not in suites:
        raise InputError(
            "only the latency suite runs on slow links", "add --suite latency, or leave them out"
        )
    if csv and "latency" not in suites:
        raise InputError("--csv holds the rounds of the latency suite", "add --suite latency, or use --json")
    race = replace(race, setup=setup, schemes=schemes)
    race = replace(
        race,
        peers=_peers(race, output),
        shapes=race.shapes or list(latency.FOR_SLOW_LINKS if setup.links.are_slowed else latency.TARGETS),
        scenarios=race.scenarios or [HEALTHY, *FAULTS],
    )
    output.event("settings", **_settings(race), suites=suites, rounds=race.rounds, duration=race.duration)
    with records_in(csv) as record:
        results, figures = _measure(race, suites, output, record)

    setting = ", ".join([f"N={setup.workers} {setup.tolerance}", *setup.links.in_words()])
    output.say(f"{setting}; {report.machine()}")
    for table in report.tables(results, figures):
        output.table(*table)
    if results:
        output.say("\n" + "\n".join(fill(line, 79, subsequent_indent="  ") for line in report.key(results)))
    with atomically(html) as file:
        file.write(report.page(setting, results, figures).encode())
    if plot and drawing.can_draw():
        for _, picture in report.pictures(results, figures):
            drawing.save(picture, plot)
            break
        else:
            output.note(f"{plot} is not written, because these suites have no picture")
    output.event("report", path=str(html), machine=report.machine())
    output.say(f"\nwrote {html}")
    return FAILED if any(series.wrong for series in results) else 0


def _peers(race: latency.Race, output: Output) -> list[str]:
    """Those that were asked for, or else all, as far as they can take part."""
    if missing := [name for module, name in _EXTRAS.items() if not find_spec(module)]:
        output.note(f"Running without {', '.join(missing)}; {to_install_extra('bench')}")
    peers = [peer for peer in race.peers or latency.PEERS if peer != "none"]
    if peers and (race.field != REAL or race.setup.links.are_slowed):
        why = "multiply floats only" if race.field != REAL else "cannot pretend that their links are slow"
        output.note(f"The peers {why}, and are left out.")
        return []
    if "mpi" in peers and (refusal := mpi_peer.why_unusable()):
        if race.peers:
            raise refusal
        output.note(f"Running without MPI: {refusal}")
        peers.remove("mpi")
    return [peer for peer in peers if peer not in latency.ON_DASK or find_spec("distributed")]


def _settings(race: latency.Race) -> dict[str, Any]:
    setup = race.setup
    return (
        {"workers": setup.workers, **asdict(setup.tolerance), **setup.arrangement.record(setup.workers)}
        | {"balance": setup.balance, "rescue": setup.rescue, "cancel": setup.cancel}
        | asdict(setup.links)
        | {"field": values.field_text(race.field), "seed": race.seed, "version": __version__}
    )


def _record_rounds(series: Series, settings: dict[str, Any], record: Record) -> None:
    """A round that failed has a row too, with no time."""
    common = {"contender": series.contender, "scenario": series.scenario, "shape": series.shape} | settings
    for index, seconds in enumerate(series.seconds):
        status = "wrong" if index in series.wrong_rounds else "ok"
        record(common | {"round": index + 1, "seconds": seconds, "status": status})
    if series.failure:
        record(common | {"round": len(series.seconds) + 1, "seconds": None, "status": series.failure})


def _measure(
    race: latency.Race, suites: Sequence[str], output: Output, record: Record
) -> tuple[list[Series], list[Figure]]:
    results: list[Series] = []
    figures: list[Figure] = []
    warnings.simplefilter("ignore", SlackWarning)
    with threadpool_limits(1), output.progress() as step:
        for suite in suites:
            if suite == "latency":
                for series in race.run(step):
                    results.append(series)
                    output.event("latency", **series.record())
                    _record_rounds(series, _settings(race), record)
                found = latency.figures(results, standard=race.setup == STANDARD and race.field == REAL)
            elif len(suites) > 1:
                found = _if_possible(suite, race.duration, step, output)
            else:
                found = SUITES[suite](race.duration, step)
            for figure in found:
                figures.append(figure)
                output.event("figure", suite=suite, **asdict(figure), met=figure.met)
    return results, figures


def _if_possible(suite: str, seconds: float, step: Progress, output: Output) -> Iterator[Figure]:
    """A suite that lacks a library, memory or disk must not cost the others their results."""
    try:
        yield from SUITES[suite](seconds, step)
    except InputError as error:
        output.note(f"Leaving out {suite}: {error}")
