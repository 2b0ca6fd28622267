"""The conformance suite: every scheme, placement and assignment must pass all that applies to it."""

import random
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from helpers import PRIME, ROOT, assert_equal, exact, plan_for, relative_error, residues, surveyed
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import Simulation

from lcsud.coding.errors import InputError
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.placements import PLACEMENTS
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core.events import Restore

ARRANGED = [
    *({"scheme": "2", "placement": name} for name in PLACEMENTS if name != "cyclic"),
    *({"scheme": "2", "assignment": name} for name in ASSIGNMENTS),
    {"scheme": "1", "assignment": "hierarchical"},
    {"scheme": "dual2", "placement": "spread"},
    {"scheme": "replicated", "placement": "decentralised"},
    {"scheme": "3", "speeds": {1: 3}, "assignment": "steady"},
]
SYSTEMS = [*({"scheme": name} for name in SCHEMES), *ARRANGED]


LARGER = [(3, 0, 1, 2), (2, 0, 3, 0), (2, 1, 2, 1), (3, 1, 1, 2)]


def label(system):
    return "-".join(str(value) if isinstance(value, str) else name for name, value in system.items())


every_scheme = pytest.mark.parametrize("name", SCHEMES)
every_system = pytest.mark.parametrize("system", SYSTEMS, ids=label)


def simulation_of(system, threshold, stragglers, preemptions, more=0):
    """With `more` workers than the scheme needs for that."""
    scheme = SCHEMES[system["scheme"]]
    tolerance = Tolerance(threshold, 0 if scheme.plan.fixed_groups else stragglers, preemptions)
    return Simulation(scheme.redundancy(tolerance).group_size + preemptions + more, tolerance)


def by_hand(plan, B, tasks):
    """One group that owns the whole axis, decoded from these tasks, each a worker and a step."""
    lifted, code = plan.factor.lift(B, plan.mixes_columns), plan.code
    span, out = (0, plan.extent(B.shape[1])), plan.blank(B.shape[1])
    group = tuple(worker for worker, _ in tasks)
    results = {
        code.point(worker, step): code.redo(
            worker, *plan.pieces(span, worker, step), plan.operand(lifted.operand, span, worker, group), False
        ).result
        for worker, step in tasks
    }
    plan.decode(out, span, results)
    bound = (
        lifted.error_units * plan.error(plan.amplification(tuple(results)), 1).worst
        if code.arithmetic.inexact
        else 0
    )
    return lifted.lower(plan.product(out, B.shape[1])), bound


@every_scheme
@pytest.mark.parametrize("threshold", [1, 2, 3, 4])
def test_every_choice_of_responders_decodes(name, threshold):
    """Where workers have many points, every choice of whole workers, and some of single tasks."""
    A, B = residues((7, 5, 6))
    plan = plan_for(name, surveyed(A, PRIME), threshold)
    workers, steps = range(1, max(6, plan.workers_needed + 1) + 1), range(plan.code.points)
    choices = [list(product(some, steps)) for some in combinations(workers, plan.workers_needed)]
    choices += [random.Random(n).sample(list(product(workers, steps)), plan.results_needed) for n in range(3)]
    for tasks in choices:
        assert_equal(by_hand(plan, B, tasks)[0], exact(A, B, PRIME))


FLOAT_LIMITS = {(6, 2): 1e-12, (20, 5): 1e-9}
LONGER_CODES = {("bicec", 6): 1e-9, ("bicec", 20): 1e-7, ("dual1", 20): 1e-8, ("dual2", 20): 1e-8}


@every_scheme
@pytest.mark.parametrize(("workers", "threshold"), FLOAT_LIMITS)
def test_floats_of_wildly_different_scales_survive_the_worst_responders(name, workers, threshold):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(25, 40)) * np.logspace(-12, 12, 25)[:, None]
    B = rng.normal(size=(40, 11)) * np.logspace(12, -12, 11)
    A[3], B[:, 4] = 0, 0
    plan = plan_for(name, surveyed(A), threshold, workers)
    tasks = list(product(range(1, workers + 1), range(plan.code.points)))
    round_the_circle = sorted(tasks, key=lambda task: plan.code.point(*task) * 0.6180339887 % 1) * 2
    if name == "systematic":  # its parity lies in order, in the gaps after the β
        turns = np.append(np.arange(threshold) / threshold, (np.arange(n := workers - threshold) + 0.5) / n)
        round_the_circle = [tasks[index] for index in np.argsort(turns, kind="stable")] * 2
    limit = LONGER_CODES.get((name, workers), FLOAT_LIMITS[workers, threshold])
    for first in range(len(tasks)):
        found, bound = by_hand(plan, B, round_the_circle[first : first + plan.results_needed])
        assert relative_error(found, A, B) < min(limit, bound)


@every_system
@settings(max_examples=25)
@given(data=st.data())
def test_any_system_shape_and_prime(system, data):
    threshold, stragglers = data.draw(st.integers(1, 6)), data.draw(st.integers(0, 2))
    prime = data.draw(st.sampled_from([2, 3, 13, 101, 65537, PRIME, 2**40 + 15, 2**61 - 1, 2**63 - 25]))
    A, B = residues(data.draw(st.tuples(*[st.integers(0, 14)] * 3)), prime)
    simulation = simulation_of(system, threshold, stragglers, 0, more=data.draw(st.integers(0, 3)))
    found, _ = simulation.multiply(simulation.place(A, prime, **system), B)
    assert_equal(found, exact(A, B, prime))


@pytest.mark.parametrize(
    "system",
    [
        *SYSTEMS,
        *({"scheme": name, "placement": "ring"} for name in SCHEMES if name not in ("2", "systematic")),
    ],
    ids=label,
)
@pytest.mark.parametrize(
    "sizes",
    [(1, 1, 2, 0), (2, 1, 2, 0), *(pytest.param(s, marks=pytest.mark.slow) for s in LARGER)],
)
def test_no_data_moves_for_any_availability_set(system, sizes):
    """One set after another on the same cluster, so that assignments with a memory have one."""
    A, B = residues((23, 17, 9))
    simulation = simulation_of(system, *sizes)
    stored, roster = simulation.place(A, PRIME, **system), set(simulation.roster)
    losses = SCHEMES[system["scheme"]].fit(simulation.tolerance).preemptions
    for lost in (set(s) for count in range(losses + 1) for s in combinations(roster, count)):
        for worker in roster - lost - simulation.workers.keys():
            simulation.ask(Restore, worker, 1e9)
        for worker in lost & simulation.workers.keys():
            simulation.kill(worker)
        found, report = simulation.multiply(stored, B)
        assert_equal(found, exact(A, B, PRIME))
        assert report.moved == 0
        assert report.download.keys() == roster - lost


@pytest.mark.parametrize("system", [s for s in SYSTEMS if s.get("assignment") != "hierarchical"], ids=label)
def test_any_tolerated_stragglers_hold_up_nothing(system):
    A, B = residues((12, 12, 12))
    simulation = simulation_of(system, 2, 2, 0, more=2)
    stored = simulation.place(A, PRIME, **system)
    stragglers = SCHEMES[system["scheme"]].fit(simulation.tolerance).stragglers
    for late in combinations(simulation.roster, stragglers):
        for number, worker in simulation.workers.items():
            worker.frozen = number in late
        found, report = simulation.multiply(stored, B)
        assert_equal(found, exact(A, B, PRIME))
        assert simulation.now == 0
        assert all(set(group.decoded_from) <= set(group.workers) - set(late) for group in report.groups)


@every_system
@pytest.mark.parametrize("field", [PRIME, None])
def test_a_liar_is_found_and_left_out(system, field):
    A, B = (matrix if field else matrix / PRIME for matrix in residues((12, 12, 12)))
    simulation = simulation_of(system, 2, 0, 1, more=3)
    stored = simulation.place(A, field, **system)
    simulation.workers[4].lies = True
    simulation.delay(0.05, *set(simulation.roster) - {4})  # so that its results are used
    found, report = simulation.multiply(stored, B)
    limit = LONGER_CODES.get((system["scheme"], 6), 1e-12)
    assert np.array_equal(found, exact(A, B, field)) if field else relative_error(found, A, B) < limit
    assert report.rejected == (4,)
    assert simulation.expelled == [4]


@pytest.mark.parametrize(
    "system", [s for s in [*ARRANGED, {"scheme": "systematic"}] if SCHEMES[s["scheme"]].transposed], ids=label
)
def test_the_transposed_product_outlasts_a_loss_and_a_late_worker(system):
    A, B = residues((17, 23, 5))
    simulation = simulation_of(system, 2, 1, 1, more=2)
    stored = simulation.place(A.T.copy(), PRIME, **system)
    simulation.kill(2)
    simulation.delay(1000.0, 3)
    found, report = simulation.multiply(stored, B, transposed=True)
    assert_equal(found, exact(A, B, PRIME))
    assert report.moved == 0 and simulation.now < 1


@every_scheme
def test_the_runtime_never_names_it(name):
    sources = [
        path for folder in ("master", "worker", "protocol") for path in Path(ROOT, folder).rglob("*.py")
    ]
    assert sources
    for text in map(Path.read_text, sources):
        assert SCHEMES[name].plan.__name__ not in text
        assert f'"{name}"' not in text
        assert not re.search(r"\.scheme\b|\bSCHEMES\b", text)


@pytest.mark.parametrize("name", ["dual1", "dual2", "bicec"])
def test_a_longer_code_is_refused_for_floats_where_the_plain_one_is_not(name):
    A, _ = residues((30, 30, 1))
    simulation = Simulation(40, Tolerance(10, 0, 0))
    simulation.place(A / PRIME, scheme=2)
    with pytest.raises(InputError, match=r"ill-conditioned for floats.*this scheme's \d+ results") as caught:
        simulation.place(A / PRIME, scheme=name)
    advised = int(re.search(r"threshold of at most (\d+)", str(caught.value))[1])
    Simulation(40, Tolerance(advised, 0, 0)).place(A / PRIME, scheme=name)
    with pytest.raises(InputError, match="ill-conditioned"):
        Simulation(40, Tolerance(advised + 1, 0, 0)).place(A / PRIME, scheme=name)
