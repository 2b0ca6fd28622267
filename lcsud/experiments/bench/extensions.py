"""Extension fields, beside galois in one process."""

import contextlib
import operator
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.results import Figure, Progress, label, ratio
from lcsud.experiments.workload import Shape, Workload

_ORDERS = (2**8, 2**16, 3**5)
_SHAPES = ((1024, 1024, 1), (512, 512, 64))


def extensions(
    seconds: float, step: Progress, shapes: Sequence[Shape] = _SHAPES, orders: Sequence[int] = _ORDERS
) -> Iterator[Figure]:
    """Each field meets new workers, so that what they must build for it shows in the first product."""
    import galois

    for order in orders:
        field = galois.GF(order)
        with contextlib.closing(Ours(STANDARD, "2")) as ours:
            step(f"{field.name}, a first product")
            ours.cluster.place(np.ones((96, 64))).release()  # which imports what any placement needs
            small = Workload((96, 64, 6), field, 0)
            case = small.next_case()
            taken = timing.stopwatch(partial(ours.place, small.A, field))
            taken += timing.stopwatch(partial(ours.multiply, case.B, timing.PATIENCE))
            yield Figure(f"{field.name}: a first placement and round at 96×64×6 (ms)", 1000 * taken)
            for shape in shapes:
                step(f"{field.name}, {label(shape)}")
                workload = Workload(shape, field, 0)
                [taken] = timing.medians(seconds, [(ours, workload)])
                product = partial(operator.matmul, field(workload.A), field(workload.next_case().B))
                [theirs] = timing.alternate(seconds, [product])
                yield ratio(f"{field.name}, {label(shape)}: a round's time over galois", taken, theirs)
