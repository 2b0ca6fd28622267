"""From the arguments of `place` to everything that the master needs to hold a matrix."""

import logging
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from lcsud.coding import spans
from lcsud.coding.check.freivalds import Checker
from lcsud.coding.code_size import CodeSize
from lcsud.coding.codes.dense import StoredCode
from lcsud.coding.codes.folding import BLOCK_AXES, Fill
from lcsud.coding.codes.sparse import SparseCode
from lcsud.coding.errors import InputError
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import NO_WISHES, Arrangement
from lcsud.coding.layout.fitting import arranged
from lcsud.coding.numbers.arithmetic import Arithmetic
from lcsud.coding.numbers.arithmetic.sparse import passes
from lcsud.coding.numbers.encodings import domain_for
from lcsud.coding.numbers.source import Listed, Source
from lcsud.coding.schemes import SCHEMES, scheme_named
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.tolerance import ANY, Tolerance
from lcsud.master.core.spec import Direction, MatrixSpec

_BYTES_PER_ROW = 128
_BYTES_PER_ENTRY = 80
_USUAL_LINE = 1000  # entries
_KERNEL_BYTES = 32 << 20

log = logging.getLogger("lcsud")


def make_spec(
    A: Source,
    field: Any,
    roster: tuple[int, ...],
    tolerance: Tolerance,
    *,
    scheme: int | str,
    dtype: np.dtype[Any] | None = None,
    arrangement: Arrangement = NO_WISHES,
    least: Tolerance = ANY,
    columns: int = 1,
    balance: bool = False,
    cancel_spare: bool = True,
    rescue: bool = True,
    sparse: bool | None = None,
    memory: float | None = None,
) -> MatrixSpec:
    """No round may begin before `A.finish()` has returned.

    A listed A gets sparse pieces if `sparse` says so. If that is None, it does unless dense ones are faster
    and fit in the `memory` of one worker. `least` is as much of the tolerance as the user insists on.
    """
    workers, kind = len(roster), None if scheme == "auto" else scheme_named(scheme)
    if kind and sparse and not Fill.allows(kind.code):
        raise InputError(f"scheme {kind.name} has no sparse pieces; use another, or leave out sparse=True")
    size = CodeSize(tolerance.threshold)
    if kind:  # what is refused, is refused before A is read
        usual, tolerance = kind.fit(tolerance), kind.fit_on(workers, tolerance, least)
        if tolerance != usual:
            log.warning("on %d workers, scheme %s has room only for %s", workers, kind.name, tolerance)
        arrangement = arranged(kind, arrangement, roster, tolerance, balance)
        size = kind.size(tolerance.threshold, workers)
    domain = partial(domain_for, A, field, size.blocks + size.points * roster[-1], dtype)
    matrix, entries = domain(sparse=isinstance(A, Listed)), None
    if isinstance(A, Listed):
        entries = matrix.convert_entries(A.entries)
    job = (*matrix.shape, columns), workers, tolerance
    fill = Fill(entries, required=bool(sparse)) if entries is not None and sparse is not False else None
    machines = replace(machines_for(matrix.arithmetic), memory=memory)
    if kind is None:
        found = estimates.options(*job, machines, fill, arrangement.renumbered(roster), compare=False)
        best, _ = estimates.recommend(found, arrangement.placement)
        kind, sparse = scheme_named(best.scheme), best.sparse
        tolerance = kind.fit(tolerance)
        arrangement = arranged(
            kind, replace(arrangement, placement=best.placement), roster, tolerance, balance
        )
    elif fill:
        sparse = estimates.option(kind, arrangement.renumbered(roster), *job, machines, fill).sparse
    if entries is not None and not sparse:
        matrix = domain()
    size = kind.size_for(tolerance.threshold, roster, matrix.arithmetic, matrix.shape[0])
    if reason := matrix.arithmetic.why_cannot_code(size, roster[-1]):
        raise InputError(reason)
    code: StoredCode
    if isinstance(A, Listed) and entries is not None and sparse:
        A.discard()
        code = SparseCode(matrix, entries, size.blocks, kind.axis, BLOCK_AXES[kind.code], workers)
    else:
        code = kind.code(matrix, size.blocks, kind.axis, size.points)
        if arrangement.capacity:
            arrangement = replace(arrangement, lines=max(1, code.length))
    del entries, fill  # before the checks take their memory
    plan = kind.plan(code)
    forward, transposed = _checked(plan, kind.transposed(code) if kind.transposed else None)
    spec = MatrixSpec(
        scheme=kind.name,
        plan=plan,
        forward=forward,
        transposed=transposed,
        tolerance=replace(tolerance, threshold=plan.workers_needed),
        arrangement=arrangement,
        balance=balance,
        cancel_spare=cancel_spare,
        rescue=rescue,
    )
    layout = spec.layout(roster)
    if layout.uses_flow(balance):
        import_module("scipy.sparse.csgraph")  # now, rather than on the loop's thread after the first loss
    if layout.is_steady:
        import_module("scipy.optimize")
    return spec


def _checked(plan: RoundPlan, other: RoundPlan | None) -> tuple[Direction, Direction | None]:
    """The forward plan and the transposed one, each with a checker that is shown A."""
    code, rng = plan.code, np.random.default_rng()
    forward = Direction(plan, Checker(plan.matrix, rng))
    transposed = Direction(other, Checker(other.matrix, rng)) if other else None
    if isinstance(code, SparseCode):
        entries = code.entries()
        forward.checker.collect_entries(entries, code.sharers(transposed=False))
        if transposed:
            transposed.checker.collect_entries(entries.T, code.sharers(transposed=True))
    else:
        collectors = [transposed.checker.collect_columns] if transposed else []
        code.matrix.survey(forward.checker.collect_rows, *collectors)
    return forward, transposed


def require_transposable(scheme: str) -> None:
    if scheme in SCHEMES and not SCHEMES[scheme].transposed:
        able = ", ".join(name for name, kind in SCHEMES.items() if kind.transposed)
        raise InputError(
            f"scheme {scheme} has no transposed product; place A with one of {able}, or place A.T as well"
        )


def machines_for(arithmetic: Arithmetic) -> estimates.Machines:
    return estimates.Machines(
        element_bytes=arithmetic.dtype.itemsize,
        effort=arithmetic.effort,
        reading=arithmetic.reading,
        passes=passes(arithmetic, _USUAL_LINE),
    )


def spec_bytes(A: Source) -> int:
    """What `make_spec` takes: for the scales and probes of A's rows and columns, and to sort any entries."""
    entries = A.entries.count if isinstance(A, Listed) else 0
    return (_BYTES_PER_ROW * sum(A.shape) + _BYTES_PER_ENTRY * entries) * (2 if A.dtype.kind == "c" else 1)


def piece_bytes(spec: MatrixSpec, roster: tuple[int, ...], already: tuple[int, ...] = ()) -> int:
    """What the workers must take on in all, if they hold the pieces for the roster `already`."""
    code, layout = spec.plan.code, spec.layout(roster)
    earlier = spec.layout(already) if already else None
    elements = 0
    for worker in layout.roster:
        held = earlier.target(worker, code.ruler) if earlier else ()
        elements += sum(map(code.elements, spans.subtract(layout.target(worker, code.ruler), held)))
    return elements * code.stored_bytes


def round_bytes(spec: MatrixSpec, plan: RoundPlan, columns: int, workers: int, local: int) -> int:
    """The most that a round takes on this host, for an operand with so many columns.

    The master keeps the results until the product has passed its check. Lowering comes after that, and
    lifting before. Each local worker has its operands, as frames and as arrays, and its results. A field's
    kernel also has copies of the operand, and works on several of a slab of results.
    """
    matrix, arithmetic = plan.matrix, plan.code.arithmetic
    buffers = plan.buffers(columns, workers, spec.most_groups(workers), spec.tolerance.group_size)
    operand, operands, results = (
        matrix.shape[1] * columns,
        buffers.operands_sent / workers,
        buffers.results / workers,
    )
    size, scratch = arithmetic.dtype.itemsize, arithmetic.scratch_bytes
    kernel = (scratch * operands + min(scratch * results, _KERNEL_BYTES)) / size
    running = buffers.operands_made + buffers.results + local * (2 * operands + results + kernel)
    elements = operand + buffers.product + max(running, matrix.scratch * max(operand, buffers.product))
    return int(elements * size)
