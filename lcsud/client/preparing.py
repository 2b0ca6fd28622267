"""From the arguments of `place` to everything that the master needs to hold a matrix."""

import logging
import secrets
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.check.freivalds import Checker
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.codes.folding import Fill
from lcsud.coding.errors import InputError
from lcsud.coding.layout import estimates
from lcsud.coding.layout.arrangement import DEFAULT_ARRANGEMENT, Arrangement
from lcsud.coding.layout.fitting import Settled, settle
from lcsud.coding.layout.placements import BY_NAME
from lcsud.coding.numbers.encoded import BeginPass, EncodedMatrix, encode
from lcsud.coding.numbers.encodings.base import Encoding
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.passes import Surveying
from lcsud.coding.numbers.source import Source, SparseSource
from lcsud.coding.products import ProductKind
from lcsud.coding.recipes import Recipe, probes_for
from lcsud.coding.schemes import scheme_named
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.tolerance import CodeSize, Redundancy, Tolerance
from lcsud.inputs.fields import plain_field
from lcsud.master.core.settings import Brief, CheckedPlan, MatrixSpec, Settings

log = logging.getLogger("lcsud")


class Choices(NamedTuple):
    """All that was chosen for a matrix, by the cluster as it was then. The rest follows from A."""

    scheme: str
    size: CodeSize
    redundancy: Redundancy
    fullest: Redundancy
    workers: int
    sparse: bool


def make_spec(
    A: Source,
    field: Any,
    roster: tuple[int, ...],
    settings: Settings,
    *,
    scheme: int | str,
    dtype: np.dtype[Any] | None = None,
    arrangement: Arrangement = DEFAULT_ARRANGEMENT,
    columns: int = 1,
    cancel_spare: bool = True,
    sparse: bool | None = None,
    memory: float | None = None,
    brief: Brief | None = None,
    begin_pass: BeginPass = lambda first: None,
    seed: int | None = None,
) -> MatrixSpec:
    """No round may begin before the survey of A is finished.

    A sparse source gets sparse pieces if `sparse` says so. If that is None, it does unless dense ones are
    faster and fit in the `memory` of one worker. With a `brief`, the workers read A themselves.
    `begin_pass` is as in `encode`. The check's random rows are drawn from the `seed`. Only a
    simulation gives one, so that its runs can be repeated.
    """
    workers, tolerance, settled = len(roster), settings.tolerance, None
    fit = partial(settle, roster=roster, tolerance=tolerance, least=settings.least, balance=settings.balance)
    size = CodeSize(tolerance.threshold)
    if scheme != "auto":  # what is refused, is refused before A is read
        kind = scheme_named(scheme)
        if sparse and not Fill.allows(kind.code):
            raise InputError(
                f"scheme {kind.name} has no sparse pieces", "use another, or leave out sparse=True"
            )
        settled = fit(kind, arrangement)
        if settled.tolerance != kind.fit(tolerance):
            log.warning(
                "on %d workers, scheme %s has room only for %s", workers, kind.name, settled.tolerance
            )
        size = kind.size(_fullest(settled, settings), workers)
    points = size.point_count(max(roster[-1], settings.fullest.stragglers + settings.fullest.preemptions))
    encoded_as = partial(encode, A, plain_field(field), points, dtype, begin_pass=begin_pass)
    encoded = encoded_as(sparse=isinstance(A, SparseSource))
    entries = encoded.survey_entries(A.entries) if isinstance(A, SparseSource) else None
    fill = None
    if entries is not None and sparse is not False:
        fill = Fill(entries, encoded.encoding.rows_together, required=bool(sparse))
    shape = (*encoded.shape, columns)
    ranges = None if settled or fill else encoded.ranges(begin_pass)
    machines = estimates.Machines.of(encoded.encoding, memory, settings.links, ranges)
    if not settled:
        asked = arrangement.renumbered(roster)
        found = estimates.compare(
            shape, workers, tolerance, machines, fill, asked, everything=False, balance=settings.balance
        )
        refused = estimates.too_ill_conditioned(found, encoded.arithmetic, roster, tolerance)
        best, _ = estimates.recommend(found, arrangement.placement, refused)
        placement = BY_NAME.get(best.placement)  # or it is the one that a user's assignment brings
        settled = fit(scheme_named(best.scheme), replace(arrangement, placement=placement))
        sparse = best.sparse
    elif fill:
        without_gaps = settled._replace(arrangement=settled.arrangement.renumbered(roster))
        sparse = estimates.estimate(without_gaps, shape, workers, machines, fill).sparse
    if entries is not None and not sparse:
        encoded = encoded_as()
    kind, fullest = settled.scheme, _fullest(settled, settings)
    size = kind.size_for(fullest, roster, encoded.arithmetic, encoded.shape[0])
    if refusal := encoded.arithmetic.why_cannot_code(size, roster[-1]):
        raise refusal
    is_sparse = entries is not None and bool(sparse)
    if not is_sparse and kind.has_plain_rows(size):
        ranges = ranges or encoded.ranges(begin_pass, of_parity=size.blocks > 1)
        encoded = encoded.narrowed(ranges, size) if ranges else encoded
    choices = Choices(kind.name, size, settled.redundancy, kind.redundancy(fullest), workers, is_sparse)
    code = _code_of(encoded, entries, choices, settings)
    del entries, fill  # before the checks take their memory
    return _spec_of(code, choices, settled.arrangement, roster, settings, cancel_spare, brief, seed)


def remake_spec(
    A: Source,
    encoding: Encoding,
    choices: Choices,
    arrangement: Arrangement,
    roster: tuple[int, ...],
    settings: Settings,
    *,
    cancel_spare: bool,
    brief: Brief | None,
    seed: int | None,
) -> MatrixSpec:
    """With the same code as an earlier master's, for the same A. The rest is as in `make_spec`."""
    encoded = EncodedMatrix(Surveying(A, encoding))
    entries = encoded.survey_entries(A.entries) if choices.sparse and isinstance(A, SparseSource) else None
    code = _code_of(encoded, entries, choices, settings)
    del entries
    arrangement = arrangement.for_scheme(scheme_named(choices.scheme), settings.balance)
    return _spec_of(code, choices, arrangement, roster, settings, cancel_spare, brief, seed)


def _fullest(settled: Settled, settings: Settings) -> Tolerance:
    """What the tolerance becomes if the cluster grows. L cannot change once A is coded."""
    if not settings.growing:
        return settled.tolerance
    stragglers = 0 if settled.scheme.plan.fixed_groups else settings.fullest.stragglers
    return settled.scheme.fit(
        Tolerance(settled.tolerance.threshold, stragglers, settings.fullest.preemptions)
    )


def _code_of(
    encoded: EncodedMatrix, entries: Entries | None, choices: Choices, settings: Settings
) -> StoredCode:
    kind = scheme_named(choices.scheme)
    if not choices.sparse:
        return kind.dense_code(encoded, choices.size)
    assert entries is not None and isinstance(encoded.source, SparseSource)
    encoded.source.discard()
    return kind.sparse_code(encoded, entries, choices.size, choices.workers, settings.tuning)


def _spec_of(
    code: StoredCode,
    choices: Choices,
    arrangement: Arrangement,
    roster: tuple[int, ...],
    settings: Settings,
    cancel_spare: bool,
    brief: Brief | None,
    seed: int | None,
) -> MatrixSpec:
    if arrangement.capacity and not choices.sparse:
        arrangement = replace(arrangement, lines=max(1, code.length))
    seed = secrets.randbits(63) if seed is None else seed
    recipe = Recipe.of(choices.scheme, choices.size, code.encoded.encoding, seed)
    spec = MatrixSpec(
        scheme=choices.scheme,
        code=code,
        size=choices.size,
        products=_with_checkers(code, scheme_named(choices.scheme).plans(code), seed),
        redundancy=choices.redundancy,
        fullest=choices.fullest,
        recipe=recipe,
        arrangement=arrangement,
        balance=settings.balance,
        cancel_spare=cancel_spare,
        rescue=settings.rescue,
        brief=brief and replace(brief, recipe=recipe.packed()),
    )
    spec.search(roster)
    for library in spec.layout(roster).libraries(settings.balance):
        import_module(library)  # now, rather than on the loop's thread after the first loss
    return spec


def _with_checkers(
    code: StoredCode, plans: Mapping[ProductKind, RoundPlan], seed: int
) -> dict[ProductKind, CheckedPlan]:
    probes = probes_for(plans, seed)
    return {
        kind: CheckedPlan(plan, Checker(own, probed, own.sharers(plan)))
        for (kind, plan), own, probed in zip(plans.items(), probes, code.probed(probes), strict=True)
    }
