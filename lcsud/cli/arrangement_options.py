"""The options that say who stores what, and who does what."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import chain

import click

from lcsud.cli import options, values
from lcsud.cli.output import Output
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement, PerWorker
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.placements import PLACEMENTS


def _per_worker(
    _: object, option: click.Parameter, given: Sequence[list[tuple[int | None, Fraction]]]
) -> PerWorker | None:
    if not given:
        return None
    numbers: dict[int | None, Fraction] = {}
    for worker, number in chain.from_iterable(given):
        if worker in numbers:
            whose = "all workers" if worker is None else f"worker {worker}"
            raise click.BadParameter(f"there are two numbers for {whose}; write each one's as in 1:0.5,2:0.9")
        numbers[worker] = number
    own = sorted((worker, number) for worker, number in numbers.items() if worker is not None)
    found = PerWorker(tuple(own), usual=numbers.get(None, Fraction(1)))
    try:
        Arrangement.asked(**{str(option.name): found})
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    return found


arrangement_options = options.gathered(
    "arrangement",
    Arrangement,
    click.option(
        "--placement",
        type=click.Choice(list(PLACEMENTS)),
        callback=lambda _, __, name: PLACEMENTS.get(name),
        help="Who stores what. The paper's is cyclic; ring and spread store least.  [default: cyclic]",
    ),
    click.option(
        "--assignment",
        type=click.Choice(list(ASSIGNMENTS)),
        callback=lambda _, __, name: ASSIGNMENTS.get(name),
        help="Who does what. The first two store whole shards.  [default: the placement's own]",
    ),
    click.option(
        "--capacity",
        type=values.FRACTIONS,
        multiple=True,
        callback=_per_worker,
        help="The most of its shard that a worker may hold: 0.7 or 2/3 for all, 1:0.5,2:0.9 for some.",
    ),
    click.option(
        "--speeds",
        type=values.SPEEDS,
        multiple=True,
        callback=_per_worker,
        help="Workers' relative speeds, such as 1:2,6:0.5; the others' are 1. Faster ones hold and do more.",
    ),
)


def those_that_fit(schemes: Sequence[str], require_fit: Callable[[str], object], output: Output) -> list[str]:
    """Of schemes that the user did not name. It is an error only if none does."""
    refusals = {}
    for name in schemes:
        try:
            require_fit(name)
        except InputError as error:
            refusals[name] = error
    if len(refusals) == len(schemes):
        raise refusals.get("2") or refusals[schemes[0]]
    for refusal in refusals.values():
        output.note(f"Leaving out a default scheme: {refusal.cause}")
    return [name for name in schemes if name not in refusals]
