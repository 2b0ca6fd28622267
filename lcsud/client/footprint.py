"""How much memory a placement and a round take on this host."""

from lcsud.client.choosing import NO_COPY
from lcsud.coding import spans
from lcsud.coding.numbers.source import Source, SparseSource
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.master.core.settings import MatrixSpec

_BYTES_PER_ROW = 128
_SHARES_PER_ROW = 360
_BYTES_PER_ENTRY = 80
_KERNEL_BYTES = 32 << 20


def spec_bytes(A: Source, is_named: bool = False) -> int:
    """What `make_spec` takes: for the scales and probes of A's rows and columns, and to sort any entries.

    For a named matrix in a file, the scales and probes are also coded into shares.
    """
    row_bytes = _BYTES_PER_ROW + _SHARES_PER_ROW * (is_named and A.is_streamed)
    entries = A.entries.count if isinstance(A, SparseSource) else 0
    return (row_bytes * sum(A.shape) + _BYTES_PER_ENTRY * entries) * (2 if A.dtype.kind == "c" else 1)


def piece_bytes(spec: MatrixSpec, roster: tuple[int, ...], already: tuple[int, ...] = ()) -> int:
    """What the workers must take on in all, if they hold the pieces for the roster `already`."""
    code, layout = spec.code, spec.layout(roster)
    earlier = spec.layout(already) if already else None
    layout = layout.after(earlier) if earlier else layout
    total = 0
    for worker in layout.roster:
        held = earlier.target(worker, code.ruler) if earlier else ()
        total += sum(map(code.bytes_of, spans.subtract(layout.target(worker, code.ruler), held)))
    return total


def round_bytes(spec: MatrixSpec, plan: RoundPlan, columns: int, workers: int, local: int) -> int:
    """The most that a round takes on this host, for an operand with so many columns.

    The master keeps the results until the product has passed its check. Lowering comes after that, and
    lifting before. Each local worker has its operands, as frames and as arrays, and its results. A field's
    kernel also has copies of the operand, and works on several of a slab of results.
    """
    factor, arithmetic = plan.factor, plan.code.arithmetic
    groups = spec.layout(tuple(range(1, workers + 1))).most_groups(spec.balance)
    buffers = plan.buffers(columns, workers, groups, spec.redundancy_on(workers).group_size)
    product, operand = (length * columns for length in factor.shape)
    operands, results = buffers.operands_sent / workers, buffers.results / workers
    size, scratch = arithmetic.dtype.itemsize, arithmetic.scratch_bytes
    kernel = (scratch * operands + min(scratch * results, _KERNEL_BYTES)) / size
    running = buffers.operands_made + buffers.results + local * (2 * operands + results + kernel)
    elements = operand + product + max(running, factor.scratch * max(operand, product))
    return int(elements * size)


def to_hold_less(A: Source) -> str:
    """The remedy for pieces that do not fit."""
    if isinstance(A, SparseSource):
        return 'use scheme="auto", fewer stragglers or preemptions, or workers on other hosts'
    remedy = "use scheme 2 or 3 with the ring placement, a higher threshold, or workers on other hosts"
    return remedy if A.is_streamed else f"{remedy}; to do without the master's copy, {NO_COPY}"
