"""That a plan is all the master needs to know of a product."""

import pytest
from helpers import PRIME, assert_equal, exact, forward, residues
from simulation import Simulation

from lcsud.coding.schemes import SCHEMES
from lcsud.coding.schemes.coded_storage import CutRows
from lcsud.coding.tolerance import Tolerance
from lcsud.master.core.jobs import Decode, MakeOperands
from lcsud.protocol import messages as m

A, B = residues((36, 14, 12))


def test_a_plan_that_needs_more_results_than_there_are_blocks():
    simulation = Simulation(7, Tolerance(2, 1, 1), timeout=1)
    stored = simulation.place(A, PRIME, scheme="dual2")
    simulation.workers[5].lies = True
    simulation.delay(1000.0, 1, 2)
    product, report = simulation.multiply(stored, B)
    assert_equal(product, exact(A, B, PRIME))
    assert {len(group.decoded_from) for group in report.groups} == {3}
    assert {work.early for _, work in simulation.messages(m.Work)[:7]} == {3}
    assert simulation.expelled == [5]
    for worker in (1, 2, 3, 4):
        simulation.kill(worker)
    with pytest.raises(RuntimeError, match="needs 3 workers"):
        simulation.multiply(stored, B)


def test_two_plans_on_one_stored_code():
    simulation = Simulation(6, Tolerance(2, 1, 1))
    stored = simulation.place(A, PRIME, scheme=1)
    tickets = [simulation.submit(stored, B, plan) for plan in (forward(stored), CutRows(stored.code))]
    simulation.kill(3)
    for ticket, download in zip(tickets, (B.size // 2, B.size), strict=True):
        product, report = simulation.product(ticket)
        assert_equal(product, exact(A, B, PRIME))
        assert (report.download[1], report.moved) == (download, 0)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_plan_knows_its_rounds_buffers(name):
    A, B = residues((120, 24, 12))
    stragglers = 0 if SCHEMES[name].plan.fixed_groups else 1
    simulation = Simulation(6, Tolerance(2, stragglers, 0))
    stored = simulation.place(A, PRIME, scheme=name, cancel_spare=False)
    ticket, seen, run_job = simulation.submit(stored, B), [], simulation.run_job
    simulation.run_job = lambda index: (seen.append(simulation.jobs[index]), run_job(index))
    _, report = simulation.product(ticket)
    buffers = forward(stored).buffers(
        12, workers=6, groups=len(report.groups), group_size=stored.spec.redundancy.group_size
    )
    groups = [group for job in seen if isinstance(job, Decode) for group in job.groups]
    kept = [result.size for group in groups for result in group.results.values()]
    spare = 6 * kept[0] if stored.spec.redundancy.stragglers else 0
    assert buffers.results == sum(kept) + spare
    assert buffers.operands_made == sum(job.elements for job in seen if isinstance(job, MakeOperands))
    assert buffers.operands_sent == sum(report.download.values())
