"""What a user is told about the replay of a trace, before it and after it."""

from lcsud.cli.output import Output
from lcsud.experiments.replay import Replay
from lcsud.experiments.steps import there_from_the_start
from lcsud.experiments.trace import Trace

_NAMED = 3  # nodes


def before(trace: Trace, workers: int, output: Output) -> None:
    """Of nodes that do not simply become the N workers."""
    if unannounced := there_from_the_start(trace.steps):
        names = [repr(node[:30]) for node in unannounced[:_NAMED]] + ["..."] * (len(unannounced) > _NAMED)
        output.note(f"note: nodes that are not added first are there from the start: {', '.join(names)}")
    if trace.most_nodes > workers:
        output.note(
            f"note: the trace has up to {trace.most_nodes} nodes alive, and N is {workers}. "
            "The others wait, and each takes the place of the next to be removed."
        )
    elif 0 < trace.most_nodes < workers:
        output.note(
            f"note: the trace has at most {trace.most_nodes} nodes alive, and N is {workers}. "
            "Workers that it does not use stay throughout."
        )


def after(replay: Replay, has_limit: bool, output: Output) -> None:
    """How much of it was replayed. `has_limit` says that the user limited the rounds or the duration."""
    done, steps = replay.events_replayed(), replay.trace.steps
    output.event("replay", events=len(steps), replayed=done, complete=done == len(steps))
    if done == len(steps):
        output.say(f"The trace was replayed to its end: {done} events.")
        return
    remedy = " Leave out --rounds and --duration to replay all of it." if has_limit else ""
    output.note(
        f"warning: the trace was not replayed to its end. The run ended after {done} of the trace's "
        f"{len(steps)} events, the last of which is at {steps[-1].at:.4g} s.{remedy}"
    )
