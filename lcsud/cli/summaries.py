"""The tables at the end of `run`, `chaos` and `sweep`."""

from collections.abc import Sequence

from lcsud.cli.output import Output
from lcsud.experiments.percentiles import PERCENTILES, UNSUPPORTED, in_ms, percentile_cells
from lcsud.experiments.trial import Summary

_WAITS = (
    "± is the mean's standard error. Theory is how long such delays make a round\n"
    "wait on average, and drawn is how long these very draws did. The rest is work."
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


def show_sweep(rows: Sequence[Summary], output: Output, has_delays: bool) -> None:
    columns = ["scheme", "N", "L", "S", "U", "rounds", "mean", "±", "theory", "drawn", *PERCENTILES, "stored"]
    cells = [
        [
            *(row.scheme, row.workers, row.threshold, row.stragglers, row.preemptions, row.rounds),
            in_ms(row.mean) + ("*" if row.rescued else ""),
            *map(in_ms, (row.standard_error, row.theory, row.wait)),
            *percentile_cells(row.latency, row.rounds),
            f"{row.storage * row.workers:.2f}",
        ]
        for row in rows
    ]
    shown = [n for n in range(len(columns)) if any(row[n] != "-" for row in cells)]
    output.table(
        "A round's time in ms, and what all workers store in units of A",
        [columns[n] for n in shown],
        ([row[n] for n in shown] for row in cells),
    )
    if any(row[n] == "-" for row in cells for n in shown if columns[n] in PERCENTILES):
        output.say(UNSUPPORTED)
    if has_delays:
        _explain_waits(rows, output)
    else:
        output.say("± is the mean's standard error.")
    _note_rescues(rows, output, mark="* ")


def _explain_waits(rows: Sequence[Summary], output: Output) -> None:
    output.say(_WAITS)
    if any(row.theory is None for row in rows):
        output.say("Theory needs groups that never change, and no worker with a delay of its own.")


def _note_rescues(rows: Sequence[Summary], output: Output, mark: str = "note: ") -> None:
    if rescued := sum(row.rescued for row in rows):
        output.note(
            f"{mark}{rescued} of {sum(row.rounds for row in rows)} rounds were rescued: other workers were "
            "recruited for late ones, which has changed these figures. To measure the code alone, "
            "pass --no-rescue."
        )
