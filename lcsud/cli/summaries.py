"""The tables at the end of `run`, `chaos` and `sweep`."""

from collections.abc import Sequence

from lcsud.cli.output import Output
from lcsud.experiments.percentiles import PERCENTILES, UNSUPPORTED, percentile_cells
from lcsud.experiments.points import CHOICES, SIZES, Point, contests, value_in_words, winner
from lcsud.experiments.trial import Summary
from lcsud.master.core.reports import PARTS
from lcsud.watching.units import in_ms

_WAITS = (
    "± is the mean's standard error. Theory is how long such delays make a round\n"
    "wait on average, and drawn is how long these very draws did. The rest is work."
)
_BREAKDOWN = (
    "Download and upload include any wait for a processor to carry them. Waiting\n"
    "is for a late worker or for operands. Copying is of B and of the product."
)
_COSTS = (
    "< marks the winner: the fastest, or within 5% of it and storing less.\n"
    "Download and upload are one worker's. The paper counts spare results too,\n"
    "where the measured upload is only what came before the round ended.\n"
    "A predicted time leaves out fixed costs, and takes an unlimited link as 1 GB/s."
)


def show(rows: Sequence[Summary], output: Output, has_delays: bool = False) -> None:
    """Of one cluster."""
    for row in rows:
        output.event("summary", **row.record())
    output.table(
        "A round's time in ms; a worker's data, as multiples of A, B and AB",
        ["scheme", "rounds", "wrong", *PERCENTILES, "storage", "download", "upload"],
        (
            [
                *(row.scheme, row.rounds, row.wrong, *percentile_cells(row.latency, row.rounds)),
                *(f"{row.storage:.3f} A", f"{row.download:.3f} B", f"{row.upload:.3f} AB"),
            ]
            for row in rows
        ),
    )
    if any("-" in percentile_cells(row.latency, row.rounds) for row in rows):
        output.say(UNSUPPORTED)
    if has_delays:
        output.table(
            "Beside theory, in ms",
            ["scheme", "mean", "±", "theory", "drawn"],
            ([row.scheme, *map(in_ms, (row.mean, row.standard_error, row.theory, row.wait))] for row in rows),
        )
        _explain_waits(rows, output)
    _note_rescues(rows, output)


def show_breakdown(rows: Sequence[Summary], output: Output) -> None:
    if rows := [row for row in rows if row.rounds]:
        output.table(
            "Where the time went: mean ms, for the last result that a round needed",
            ["scheme", *PARTS, "in all"],
            ([row.scheme, *(in_ms(row.breakdown[part]) for part in PARTS), in_ms(row.mean)] for row in rows),
        )
        output.say(_BREAKDOWN)


def show_sweep(points: Sequence[Point], varied: Sequence[str], output: Output) -> None:
    rows, others = [point.measured for point in points], [name for name in varied if name not in SIZES]
    columns = [*map(_heading, others), "scheme", *SIZES.values()]
    columns += ["rounds", "mean", "±", "theory", "drawn", *PERCENTILES, "stored"]
    cells = [
        [
            *(_cell(point, name) for name in others),
            *(_scheme(point), row.workers, row.threshold, row.stragglers, row.preemptions, row.rounds),
            in_ms(row.mean) + ("*" if row.rescued else ""),
            *map(in_ms, (row.standard_error, row.theory, row.wait)),
            *percentile_cells(row.latency, row.rounds),
            f"{point.stored:.2f}",
        ]
        for point, row in zip(points, rows, strict=True)
    ]
    # The title has the sizes too, and a table with more settings has no room for those that stay the same.
    same = [letter for name, letter in SIZES.items() if others and len({getattr(r, name) for r in rows}) == 1]
    shown = [n for n, name in enumerate(columns) if name not in same and any(row[n] != "-" for row in cells)]
    output.table(
        "A round's time in ms, and what all workers store in units of A",
        [columns[n] for n in shown],
        ([row[n] for n in shown] for row in cells),
        text_columns=1 + len(others),
    )
    if any(row[n] == "-" for row in cells for n in shown if columns[n] in PERCENTILES):
        output.say(UNSUPPORTED)
    if delayed := [point.measured for point in points if point.settings["delays"]]:
        _explain_waits(delayed, output)
    else:
        output.say("± is the mean's standard error.")
    _note_rescues(rows, output, mark="* ")


def show_beside_costs(points: Sequence[Point], varied: Sequence[str], output: Output) -> None:
    cells = []
    for contest in contests(points):
        best = winner(contest)
        for point in contest:
            measured, predicted = point.measured, point.predicted
            cells.append(
                [
                    *(_cell(point, name) for name in varied),
                    _scheme(point) + (" <" if best and best.point is point else ""),
                    f"{in_ms(point.median)} ({in_ms(point.predicted_seconds)})",
                    f"{measured.download:.2f} ({predicted.download:.2f})",
                    f"{measured.upload:.2f} ({predicted.upload:.2f})",
                ]
            )
        if best:
            fields = {name: getattr(best.point.measured, name) for name in ("scheme", *CHOICES, *SIZES)}
            output.event("winner", **fields, **best.point.conditions(), reason=best.reason)
    output.table(
        "Measured, and in brackets as the paper's costs predict",
        [*map(_heading, varied), "scheme", "median ms", "download, B", "upload, AB"],
        cells,
        text_columns=1 + len(varied),
    )
    output.say(_COSTS)


def _scheme(point: Point) -> str:
    """With the one that "auto" chose."""
    return ": ".join(dict.fromkeys([point.scheme, point.measured.scheme]))


def _heading(name: str) -> str:
    return SIZES.get(name, name.replace("_", " "))


def _cell(point: Point, name: str) -> str:
    return value_in_words(name, point.settings[name])


def _explain_waits(rows: Sequence[Summary], output: Output) -> None:
    output.say(_WAITS)
    if any(row.theory is None for row in rows):
        output.say("Theory needs groups that never change, and no worker with a delay of its own.")


def _note_rescues(rows: Sequence[Summary], output: Output, mark: str = "note: ") -> None:
    if rescued := sum(row.rescued for row in rows):
        output.note(
            f"{mark}{rescued} of {sum(row.rounds for row in rows)} rounds were rescued: other workers took "
            "over from late ones, which has changed these figures. To measure the code alone, "
            "pass --no-rescue."
        )
