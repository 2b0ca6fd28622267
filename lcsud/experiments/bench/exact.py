"""Exact products: the kernel beside other libraries', and whole rounds beside floats and galois."""

import ctypes
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.numbers.arithmetic import kernel as kernels
from lcsud.coding.numbers.encoded import encode
from lcsud.coding.numbers.source import InMemory
from lcsud.experiments.bench import fflas, timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.latency import LARGEST
from lcsud.experiments.bench.processes import resident
from lcsud.experiments.bench.results import Figure, Progress, label, memory_ratio, ratio
from lcsud.experiments.workload import Case, Shape, Workload
from lcsud.host.environment import cores
from lcsud.inputs.arrays import REAL
from lcsud.inputs.fields import plain_field

MERSENNE = 2**31 - 1

_LONGEST = 10.0  # seconds of one product by galois, beyond which only a few of its rows are timed
_FEW_ROWS = 4
_ORDERS = (2**8, 2**16, 3**5)
_SHAPES = ((1024, 1024, 1), (512, 512, 64))


class Setting(NamedTuple):
    name: str
    order: int
    over_floats: float | None = None
    """The most, with AVX-512."""
    over_flint: float | None = None
    """The least."""


SETTINGS = (
    Setting("GF(2)", 2, 0.3),
    Setting("p = 251", 251, 0.3),
    Setting("p = 65521", 65521, 0.8),
    Setting("p = 65537", 65537, 1.5),
    Setting("p = 2^31-1", MERSENNE, 1.6, over_flint=3),
    Setting("p = 2^61-1", 2**61 - 1, 3, over_flint=1),
    Setting("GF(2^8)", 2**8, 1),
    Setting("GF(2^16)", 2**16),
)


def kernel(
    seconds: float,
    step: Progress,
    side: int = 1024,
    settings: Sequence[Setting] = SETTINGS,
    with_fflas: bool = True,
) -> Iterator[Figure]:
    """One thread. Ours has A as a worker keeps it, and B and the product as users have them.

    The other libraries have both factors in their own form, and leave the product in it.
    """
    import galois
    import numba

    step("compiling against FFLAS-FFPACK, if it is installed")
    library, real = fflas.load() if with_fflas else None, np.random.default_rng(0).random((side, side))
    instructions = kernels.in_use()
    has_bounds = instructions is not None and instructions.digit_bits == 8
    numba.set_num_threads(1)  # galois's
    for name, order, over_floats, over_flint in settings:
        step(f"kernel, {name}")
        field = galois.GF(order)
        workload = Workload((side,) * 3, order if field.degree == 1 else field, 0)
        case = workload.next_case()
        ours, others = _ours(workload, case), {}
        if instructions:
            with kernels.switched_off():
                others["our NumPy path"] = _ours(workload, case)
        if field.degree == 1:
            others |= _flint(workload, case, threads=1) | _fflas(library, workload, case)
        with threadpool_limits(1):  # now of FFLAS-FFPACK's BLAS too
            taken, floats = timing.alternate(2 * seconds, [ours, partial(np.matmul, real, real.copy())])
            figure = f"kernel, {name}: time over float64"
            yield ratio(figure, taken, floats, at_most=over_floats if has_bounds else None)
            for who, other in others.items():
                theirs, taken = timing.alternate(seconds, [other, ours])
                bound = over_flint if who == "python-flint" else None
                yield ratio(f"kernel, {name}: speed over {who}", theirs, taken, at_least=bound)
            by_galois, share = _galois(field(workload.A), field(case.B))
            theirs, taken = timing.alternate(seconds, [by_galois, ours])
        estimated = "" if share == 1 else f", from {_FEW_ROWS} rows"
        yield ratio(f"kernel, {name}: speed over galois{estimated}", theirs / share, taken)


def field(
    seconds: float, step: Progress, wide: Shape = LARGEST, by_vector: Shape = (8192, 8192, 1)
) -> Iterator[Figure]:
    """Whole rounds over GF(2³¹−1)."""
    step("rounds over GF(2^31-1)")
    real, exact = Workload(wide, REAL, 0), Workload(wide, MERSENNE, 0)
    with Ours(STANDARD, "2") as one, Ours(STANDARD, "2") as two, Ours(STANDARD, "1") as three:
        floats, second, first = timing.medians(3 * seconds, [(one, real), (two, exact), (three, exact)])
    yield ratio("GF(2^31-1) round: time over float64", second, floats, at_most=3.5)
    yield ratio("GF(2^31-1) round: scheme 1 over scheme 2", first, second, at_most=1.25)
    step("python-flint on every core")
    by_flint = _flint(exact, exact.next_case(), threads=cores())
    for flint in timing.alternate(2 * seconds, list(by_flint.values())):
        yield ratio("GF(2^31-1) round: speed over python-flint", flint, second, at_least=1)
    step(f"rounds over GF(2^31-1), {label(by_vector)}")
    yield from _by_vector(seconds, by_vector)


def _by_vector(seconds: float, shape: Shape) -> Iterator[Figure]:
    with Ours(STANDARD, "2") as one, Ours(STANDARD, "2") as other:
        pids = [list(ours.pids().values()) for ours in (one, other)]
        before = list(map(resident, pids))
        entries = [(one, Workload(shape, MERSENNE, 0)), (other, Workload(shape, REAL, 0))]
        exact, floats = timing.medians(3 * seconds, entries)
        less, more = (max(1, resident(own) - had) for own, had in zip(pids, before, strict=True))
    name = f"GF(2^31-1) round, {label(shape)}"
    yield ratio(f"{name}: time over float64", exact, floats, at_most=0.7)
    yield memory_ratio(f"{name}: workers' added memory over float64", less, more, at_most=0.55)


def extensions(
    seconds: float, step: Progress, shapes: Sequence[Shape] = _SHAPES, orders: Sequence[int] = _ORDERS
) -> Iterator[Figure]:
    """Each field meets new workers, so that what they must build for it shows in the first product."""
    import galois

    for order in orders:
        field = galois.GF(order)
        with Ours(STANDARD, "2") as ours:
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


def _ours(workload: Workload, case: Case) -> Callable[[], Any]:
    points = STANDARD.workers + STANDARD.tolerance.threshold
    encoded = encode(InMemory(workload.A), plain_field(workload.field), points)
    piece, lift = encoded.block(*(slice(0, length) for length in encoded.shape)), encoded.factor(False).lift

    def multiply() -> Any:
        B = lift(case.B, False)
        return B.lower(encoded.arithmetic.multiplier(B.operand)(piece))

    timing.require_right(workload.is_right(case, multiply()), "the kernel")
    return multiply


def _flint(workload: Workload, case: Case, threads: int) -> dict[str, Callable[[], Any]]:
    if not find_spec("flint"):
        return {}
    import flint

    flint.ctx.threads = threads
    A, B = (flint.nmod_mat(matrix.tolist(), workload.field) for matrix in (workload.A, case.B))
    product = np.array(list(map(int, (A * B).entries()))).reshape(case.expected.shape)
    timing.require_right(workload.is_right(case, product), "python-flint")
    return {"python-flint": lambda: A * B}


def _fflas(library: ctypes.CDLL | None, workload: Workload, case: Case) -> dict[str, Callable[[], Any]]:
    if not library:
        return {}
    assert isinstance(workload.field, int)
    product = fflas.Product(library, workload.field, workload.A, case.B)
    product()
    timing.require_right(workload.is_right(case, product.result()), "FFLAS-FFPACK")
    return {"FFLAS-FFPACK": product}


def _galois(A: Array, B: Array) -> tuple[Callable[[], Any], float]:
    """Its product, and the share of the rows that this has. For wide primes it uses Python's integers."""
    few, share = partial(operator.matmul, A[:_FEW_ROWS], B), _FEW_ROWS / len(A)
    few()  # which may compile
    twice = partial(operator.matmul, A[: 2 * _FEW_ROWS], B)
    more, less = timing.alternate(0, [twice, few])
    return (few, share) if (more - less) / share > _LONGEST else (partial(operator.matmul, A, B), 1)
