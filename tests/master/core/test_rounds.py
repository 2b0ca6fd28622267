"""Particular decisions within a round."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact, residues
from simulation import EAGER, Simulation
from small_cluster import A, B, multiply, placed, report_of

import lcsud
from lcsud.coding import spans
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.protocol import messages as m


def test_a_worker_does_the_group_where_it_stands_last_last():
    simulation, stored = placed()
    multiply(simulation, stored)
    work = dict(simulation.messages(m.Work))[3]
    assert [task.step for task in work.tasks] == [2, 1, 0]
    assert work.early == 2


def test_a_decoded_group_is_cancelled_and_never_computed():
    simulation, stored = placed()
    simulation.delay(5.0, 3)
    report = multiply(simulation, stored)
    simulation.settle(seconds=6)
    assert {
        group for worker, cancel in simulation.messages(m.Cancel) if worker == 3 for group in cancel.steps
    } == {0, 1, 2}
    assert report.upload[3] == 0
    assert simulation.workers[3].engine.due() == float("inf")


def test_on_shared_cores_a_healthy_round_does_no_spare_work():
    simulation, stored = placed(cores=2)
    report = multiply(simulation, stored)
    assert sum(report.upload.values()) == 60 * 12
    assert not simulation.messages(m.Cancel)


def test_on_shared_cores_a_late_worker_is_waited_for_once():
    simulation, stored = placed(cores=2)
    simulation.delay(1000.0, 3)
    multiply(simulation, stored)
    assert {worker for worker, _ in simulation.messages(m.Proceed)} - {3} == {4, 5}
    then = simulation.now
    multiply(simulation, stored)
    assert simulation.now == then


def test_a_slow_worker_drops_stale_rounds():
    simulation, stored = placed(tuning=Tuning(tiny_cost=1e12))  # so that no Cancel helps it
    slow = simulation.workers[3]
    slow.frozen = True
    for _ in range(20):
        multiply(simulation, stored)
    while slow.inbox:
        slow.read()
    while slow.engine.due() <= simulation.now:
        slow.work()
    assert [message.round for message in slow.outbox if isinstance(message, m.Results)] == [19]


def test_a_late_result_does_not_reach_a_later_round():
    simulation, stored = placed()
    simulation.submit(stored, B + 1)
    slow = simulation.workers[3]
    slow.read()
    while slow.engine.due() <= simulation.now:
        slow.work()
    stale = list(slow.outbox)
    slow.outbox.clear()
    simulation.settle()
    ticket = simulation.submit(stored, B)
    for message in stale:
        simulation.feed(e.Received(slow.link, message))
    product, report = simulation.product(ticket)
    assert stale
    assert_equal(product, exact(A, B, PRIME))
    assert not report.rejected


@pytest.mark.parametrize("scheme", [1, 2, 3])
def test_an_overdue_group_keeps_its_result_and_recruits(scheme):
    simulation, stored = placed((2, 1, 0), scheme)
    simulation.delay(1000.0, 3, 4)
    report = multiply(simulation, stored)
    assert simulation.now < 2
    assert [group.workers[:3] for group in report.groups[1:3]] == [(2, 3, 4), (3, 4, 5)]
    assert 2 in report.groups[1].decoded_from
    assert len(report.groups[1].workers) == 4


def test_past_the_tolerance_only_missing_pieces_move_and_only_once():
    simulation, stored = placed()
    before = {worker: holding.sent for worker, holding in stored.holdings.items()}
    simulation.kill(2)
    simulation.kill(5)
    report = multiply(simulation, stored)
    pieces = [
        (worker, (row, row + len(part)))
        for worker, piece in simulation.messages(m.Piece)
        for (row, _), part in zip(piece.corners, piece.arrays, strict=True)
    ]
    assert all(spans.subtract((span,), before[worker]) == (span,) for worker, span in pieces)
    assert report.moved == 30 * spans.size(span for _, span in pieces) > 0
    assert multiply(simulation, stored).moved == 0


def test_a_worker_being_refilled_is_not_waited_for():
    simulation, stored = placed(respawn=True)
    simulation.kill(4)
    simulation.join(4)
    simulation.workers[4].read()
    simulation.workers[4].read()  # it has answered Define, but reads none of its pieces
    simulation.workers[4].frozen = True
    simulation.settle()
    assert 4 not in multiply(simulation, stored).download
    simulation.workers[4].frozen = False
    simulation.settle()
    assert 4 in multiply(simulation, stored).download


def test_a_frozen_worker_is_sent_no_more_than_its_budget():
    simulation, stored = placed()
    simulation.workers[3].frozen = True
    wide = residues((1, 30, 4000))[1]
    for _ in range(30):
        simulation.multiply(stored, wide)
    backlog = sum(
        array.nbytes for message in simulation.workers[3].inbox for array in getattr(message, "arrays", ())
    )
    assert EAGER.unread_bytes / 2 < backlog <= EAGER.unread_bytes + wide.nbytes


def test_the_masters_own_stall_freezes_nobody():
    simulation, _ = placed()
    simulation.feed(e.Tick(600))
    assert simulation.available() == [1, 2, 3, 4, 5, 6]


def test_the_timeout_counts_only_time_without_enough_workers():
    simulation, stored = placed(timeout=3)
    simulation.delay(20.0, *range(1, 7))
    multiply(simulation, stored)
    for worker in range(1, 5):
        simulation.kill(worker)
    simulation.workers[5].frozen = True
    with pytest.raises(lcsud.ClusterError, match=r"only 1: worker 1 was killed.*worker 5 stopped answering"):
        multiply(simulation, stored)


def test_shrinking_onto_workers_that_do_not_answer_times_out():
    simulation, stored = placed(timeout=3)
    simulation.workers[1].frozen = True
    with pytest.raises(lcsud.ClusterError, match=r"change of size.*worker 1 stopped answering"):
        simulation.ask(e.Scale, 2)
    multiply(simulation, stored)


def test_a_worker_whose_answers_are_stuck_behind_an_upload_is_still_pinged():
    simulation, stored = placed()
    simulation.workers[3].frozen = True
    for _ in range(12):
        simulation.multiply(stored, residues((1, 30, 8000))[1])
    assert not simulation.core.members.has_room(simulation.core.members[3])
    for _ in range(30):
        simulation.feed(e.Received(simulation.workers[3].link, None))
        simulation.tick()
    assert 3 in dict(simulation.messages(m.Ping))


def test_a_round_that_kills_every_worker_it_touches_is_given_up():
    simulation, stored = placed(respawn=True)
    ticket = simulation.submit(stored, B)
    for _ in range(10_000):
        for number, worker in list(simulation.workers.items()):
            if any(isinstance(message, m.Work) for message in worker.inbox):
                simulation.kill(number)
        if ticket.done:
            break
        simulation.step()
        simulation.tick(0.01)
    assert "may be what brings them down" in str(ticket.outcome)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda good: replace(good, steps=(99,), arrays=good.arrays[:1]),
        lambda good: replace(good, arrays=()),
        lambda good: replace(good, arrays=tuple(a.T for a in good.arrays)),
        lambda good: replace(good, arrays=tuple(-a for a in good.arrays)),
        lambda good: replace(good, arrays=tuple(a / 2 for a in good.arrays)),
        lambda good: m.Heartbeat(1 << 60),
        lambda good: m.Holding(good.seen, 0, ((0, 1 << 40),), 1),
        lambda good: m.Ping(()),
    ],
)
def test_a_message_that_makes_no_sense_gets_its_sender_set_aside(spoil):
    simulation, stored = placed()
    ticket, rogue = simulation.submit(stored, B), simulation.workers[2]
    rogue.read()
    while not rogue.outbox:
        rogue.work()
    rogue.outbox[0], rogue.lies = spoil(rogue.outbox[0]), True
    simulation.deliver(rogue)
    assert_equal(simulation.product(ticket)[0], exact(A, B, PRIME))
    assert simulation.expelled == [2]


def test_a_wrong_decoding_is_an_error_and_never_a_product(monkeypatch):
    simulation, stored = placed()
    monkeypatch.setattr(stored.code.lagrange, "weights", lambda responders: np.eye(2, dtype=np.uint32))
    with pytest.raises(lcsud.ClusterError, match="failed its check"):
        simulation.multiply(stored, B)


def test_an_abandoned_round_is_cancelled_on_the_workers():
    simulation, stored = placed()
    ticket = simulation.submit(stored, B)
    simulation.feed(e.Abandon(ticket))
    assert "abandoned" in str(ticket.outcome)
    assert [len(cancel.steps) for _, cancel in simulation.messages(m.Cancel)] == [3] * 6


def test_a_round_is_helped_as_soon_as_a_worker_is_set_aside():
    simulation, stored = placed((2, 0, 1))
    simulation.delay(1.5, *range(1, 7))  # so that it is not overdue until 4.5 s
    simulation.workers[3].frozen = True
    ticket = simulation.submit(stored, B)
    simulation.delay(0.0, *range(1, 7))
    simulation.finish(ticket)
    assert simulation.now < 2


def test_a_worker_that_is_set_aside_is_still_told_which_rounds_are_over():
    simulation, _ = placed()
    simulation.workers[3].frozen = True
    simulation.settle(seconds=2)
    simulation.sent.clear()
    simulation.settle(seconds=1)
    assert 3 in dict(simulation.messages(m.Ping))


def test_fixed_groups_wait_while_there_are_too_few_to_form_one():
    simulation, stored = placed((2, 0, 0), "yang-matmul", respawn=True)
    ticket = simulation.submit(stored, B)
    for worker in range(1, 6):
        simulation.kill(worker)
    assert {len(group.planned.workers) for group in simulation.core.rounds.running[0].groups} == {2}
    assert {len(group.workers) for group in report_of(simulation, ticket).groups} == {2}


def test_a_slow_worker_is_given_less_when_work_is_balanced():
    simulation, _ = placed()
    stored = simulation.place(A, PRIME, scheme=1, balance=True)
    for _ in range(8):
        for number, worker in simulation.workers.items():
            simulation.feed(e.Received(worker.link, m.Timing(stored.id, 1.0, 10.0 if number == 6 else 1.0)))
        report = multiply(simulation, stored)
    assert report.download[6] < report.download[1] / 2


@pytest.mark.parametrize("options", [{"placement": "ring"}, {"balance": True}])
def test_the_guard_allows_for_the_groups_that_a_flow_makes(options):
    simulation = Simulation(12, Tolerance(2, 1, 1))
    stored = simulation.place(residues((4, 600, 1))[0], PRIME, scheme=3, **options)
    speeds = {worker: 1 + worker / 7 for worker in range(2, 13)} if "balance" in options else None
    assert (
        12
        < len(stored.layout.assign(range(2, 13), speeds).groups)
        <= stored.layout.most_groups(stored.spec.balance)
    )


def test_a_group_that_is_formed_anew_is_cancelled():
    simulation, stored = placed((2, 0, 0), "yang-matmul")
    ticket = simulation.submit(stored, B)
    simulation.run_job(0)
    simulation.kill(3)
    assert [(worker, cancel.steps) for worker, cancel in simulation.messages(m.Cancel)] == [
        (2, (1,)),
        (4, (2,)),
    ]
    report_of(simulation, ticket)


def test_half_of_the_groups_are_complete_once_each_worker_has_done_one_task():
    simulation, stored = placed(scheme=2)
    simulation.submit(stored, B)
    firsts = [work.tasks[0].step for _, work in simulation.messages(m.Work)]
    assert sorted(firsts) == [0, 0, 2, 2, 4, 4]
