"""A master that starts again, and the named matrices that its workers still hold."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact, gram_error, relative_error, scattered
from hypothesis import given
from hypothesis import strategies as st
from shared_files import SharedFile
from simulation import Simulation
from small_cluster import A, B, multiply

from lcsud.coding.codes.shares import MADE, NEEDED, from_shares, into_shares
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.numbers.source import SparseSource
from lcsud.coding.products import GRAM
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.master.core.pieces.tags import dealt
from lcsud.protocol import messages as m


def remote(workers=6, stragglers=1):
    return Simulation(workers, Tolerance(2, stragglers, 1), remote=True)


def restart(simulation, without=()):
    """Returns the workers that stay away."""
    simulation.settle(seconds=0.2, tick=0.1)
    survivors = simulation.restart()
    for worker in reversed(survivors):
        if worker.number not in without:
            simulation.arrive(worker)
    return [worker for worker in survivors if worker.number in without]


def filled(simulation):
    """The workers that this master has sent any piece, or has had read anything."""
    simulation.settle(seconds=1)
    return {worker for worker, _ in simulation.messages(m.Piece | m.Read)}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("is_in_a_file", [False, True])
def test_a_new_master_reads_nothing_and_sends_nothing(scheme, is_in_a_file):
    simulation = remote(stragglers=0 if SCHEMES[scheme].plan.fixed_groups else 1)
    first = simulation.place_named("A", SharedFile(A, 7) if is_in_a_file else A, PRIME, scheme=scheme)
    restart(simulation)
    file = SharedFile(A, 7)
    stored = simulation.place_named("A", file if is_in_a_file else A, PRIME, scheme=scheme)
    assert multiply(simulation, stored).moved == 0 and stored.id == first.id
    assert not (filled(simulation) or file.reads or file.workers_read or simulation.messages(m.Share))


@pytest.mark.parametrize("kind", [float, complex, np.int64])
def test_the_survey_that_comes_back_checks_every_kind_of_product(kind):
    rng = np.random.default_rng(0)
    M = (rng.normal(size=(40, 9)) * 2.0 ** rng.integers(1, 6, (40, 1))).astype(kind)
    simulation, X = remote(), rng.integers(-9, 9, (9, 3))
    simulation.place_named("M", SharedFile(M, 7), scheme="systematic")
    restart(simulation)
    stored = simulation.place_named("M", file := SharedFile(M, 7), scheme="systematic")
    assert relative_error(simulation.multiply(stored, X)[0], M, X) < 1e-13
    assert relative_error(simulation.multiply(stored, M, transposed=True)[0], M.T, M) < 1e-9
    assert gram_error(simulation.multiply(stored, X, kind=GRAM)[0], M, X) < 1e-13
    assert not (file.reads or file.workers_read)
    simulation.workers[1].lies = simulation.workers[2].lies = simulation.workers[3].lies = True
    product, report = simulation.multiply(stored, X)
    assert report.rejected and relative_error(product, M, X) < 1e-13


@pytest.mark.parametrize("scheme", [2, 3, "systematic"])
def test_sparse_pieces_are_taken_over_by_a_cluster_of_another_size(scheme):
    M = scattered(A)
    M[3] = A[3]

    def source():
        return SparseSource(Entries(M.shape, *np.nonzero(M), M[M != 0]))

    simulation = remote()
    simulation.place_named("M", source(), PRIME, scheme=scheme, sparse=True)
    for _ in range(3):
        simulation.arrive()
    restart(simulation)
    stored = simulation.place_named("M", source(), PRIME, scheme=scheme, sparse=True)
    assert_equal(simulation.multiply(stored, B)[0], exact(M, B, PRIME))
    assert not filled(simulation) and len(simulation.roster) == 9


@pytest.mark.parametrize("scheme", [2, "systematic"])
def test_only_the_replacements_of_lost_workers_are_filled_even_if_they_come_first(scheme):
    simulation = remote(8)
    simulation.place_named("A", SharedFile(A, 7), PRIME, scheme=scheme)
    simulation.give_grace(2, 5)
    simulation.settle(seconds=2)
    survivors = simulation.restart()
    simulation.arrive()
    simulation.settle(seconds=0.3, tick=0.1)
    for worker in survivors:
        if worker.number != 7:
            simulation.arrive(worker)
    stored = simulation.place_named("A", file := SharedFile(A, 7), PRIME, scheme=scheme)
    multiply(simulation, stored)
    assert simulation.roster == (1, 3, 4, 6, 7, 8) and filled(simulation) == {7} and not file.reads


def test_the_first_product_waits_neither_for_a_lost_worker_nor_for_a_slow_refill():
    simulation = Simulation(6, Tolerance(2, 1, 1), remote=True, tuning=Tuning(piece_bytes=240))
    simulation.place_named("A", A, PRIME, scheme=2)
    restart(simulation, without=[2, 3])
    simulation.arrive()
    simulation.crawling.add(2)
    stored = simulation.place_named("A", A, PRIME, scheme=2)
    multiply(simulation, stored)
    assert 2 not in stored.ready and simulation.now < 5


def test_a_worker_that_comes_back_late_keeps_its_pieces():
    simulation = remote()
    simulation.place_named("A", A, PRIME, scheme=2)
    [late] = restart(simulation, without=[4])
    simulation.place_named("A", A, PRIME, scheme=2)
    simulation.settle(seconds=10)
    simulation.arrive(late)
    assert not filled(simulation) and simulation.available() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("is_in_a_file", [False, True])
def test_one_changed_entry_has_it_placed_afresh_and_a_late_worker_drops_the_old_pieces(is_in_a_file):
    simulation, changed = remote(), A.copy()
    changed[-1, -1] += 1
    simulation.place_named("A", SharedFile(changed, 7) if is_in_a_file else changed, PRIME, scheme=2)
    [late] = restart(simulation, without=[4])
    stored = simulation.place_named("A", SharedFile(A, 7) if is_in_a_file else A, PRIME, scheme=2)
    assert simulation.differences == [
        "a.npy has other numbers somewhere in rows 56 to 59" if is_in_a_file else "A has other numbers"
    ]
    simulation.arrive(late)
    simulation.settle(seconds=1)
    assert all(worker.engine._shards.keys() == {stored.id} for worker in simulation.workers.values())
    simulation.kill(3)
    simulation.kill(5)
    assert not multiply(simulation, stored).rejected


def test_of_two_matrices_with_one_name_the_one_that_is_asked_for_is_taken_over():
    simulation = remote()
    first = simulation.place_named("A", A, PRIME, scheme=2)
    away = restart(simulation, without=[1, 2])
    simulation.place_named("A", A[::-1], PRIME, scheme=2)
    restart(simulation)
    for worker in away:
        simulation.arrive(worker)
    stored = simulation.place_named("A", A, PRIME, scheme=2)
    assert stored.id == first.id and not multiply(simulation, stored).rejected
    assert filled(simulation) == {3, 4, 5, 6}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scheme": 3}, "scheme is 3, and was 2"),
        ({"field": 65537}, "field is GF(65537), and was GF(2147483647)"),
        ({"placement": "ring"}, "placement is ring, and was not given"),
        ({"A": A[:50]}, "A is 50×30 int64, and was 60×30 int64"),
    ],
)
def test_it_says_which_option_has_changed(options, said):
    simulation, usual = remote(), {"A": A, "field": PRIME, "scheme": 2}
    simulation.place_named("A", **usual)
    restart(simulation)
    simulation.place_named("A", **usual | options)
    assert simulation.differences == [said]


@pytest.mark.parametrize("how", ["no version", "damaged share", "too few shares"])
def test_without_a_survey_the_master_reads_a_once_and_the_pieces_stay(how):
    simulation = remote()
    first = simulation.place_named("A", SharedFile(A, 7), PRIME, scheme=2)
    file, lost = SharedFile(A, 7), [1, 2, 3, 4, 5] if how == "too few shares" else []
    file.has_version = how != "no version"
    for worker in simulation.workers.values() if how == "damaged share" else ():
        shares = worker.engine._names._by_id[first.id].shares
        shares |= {number: (share ^ 1,) for number, (share,) in shares.items()}
    restart(simulation, without=lost)
    for _ in lost:
        simulation.arrive()
    stored = simulation.place_named("A", file, PRIME, scheme=2)
    multiply(simulation, stored)
    assert stored.id == first.id and file.reads == file.edges[:-1] and filled(simulation) == set(lost)


def test_the_survey_outlasts_every_worker_that_first_had_it():
    simulation = remote()
    simulation.place_named("A", SharedFile(A, 7), PRIME, scheme=2)
    for worker in range(1, 7):
        simulation.kill(worker)
        simulation.arrive()
        simulation.settle(seconds=0.5)
    restart(simulation, without=[1, 3, 5])
    stored = simulation.place_named("A", file := SharedFile(A, 7), PRIME, scheme=2)
    multiply(simulation, stored)
    assert not file.reads


def test_pieces_without_a_name_go_at_once_and_unclaimed_ones_after_the_patience():
    simulation = remote()
    simulation.place(A, PRIME, scheme=2)
    claimed, unclaimed = (simulation.place_named(name, A, PRIME, scheme=2) for name in "AB")
    survivors = simulation.restart()
    simulation.settle(seconds=500)  # time without a master does not count
    for worker in survivors:
        simulation.arrive(worker)
    simulation.place_named("A", A, PRIME, scheme=2)
    simulation.settle(seconds=70)
    restart(simulation)  # but time with any master does
    simulation.place_named("A", A, PRIME, scheme=2)
    simulation.settle(seconds=40)
    assert all(worker.engine._shards.keys() == {claimed.id, unclaimed.id} for worker in survivors)
    simulation.settle(seconds=20)
    assert all(worker.engine._shards.keys() == {claimed.id} for worker in survivors)


def test_pieces_are_kept_for_as_long_as_the_master_takes_to_compare_a():
    simulation = remote()
    first = simulation.place_named("A", A, PRIME, scheme=2)
    restart(simulation)
    simulation.ask(e.Inquire, "A")
    simulation.settle(seconds=200)
    assert simulation.place_named("A", A, PRIME, scheme=2).id == first.id and not filled(simulation)


def test_workers_that_get_notice_before_the_takeover_still_hand_their_work_over():
    simulation = remote()
    simulation.place_named("A", A, PRIME, scheme=2)
    restart(simulation)
    simulation.give_grace(1, 2, 3, 4)
    simulation.settle(seconds=5)
    stored = simulation.place_named("A", A, PRIME, scheme=2)
    assert multiply(simulation, stored).moved == 0
    simulation.settle(seconds=1)
    assert sorted(simulation.workers) == [5, 6] and multiply(simulation, stored).moved == 0


def test_workers_that_come_back_while_the_local_ones_are_starting_keep_their_pieces():
    simulation = remote(4)
    simulation.place_named("A", A, PRIME, scheme=2)
    simulation.settings = replace(simulation.settings, workers=1, local=1)
    survivors = simulation.restart(waits=False)
    for worker in survivors[1:]:
        simulation.arrive(worker)
    simulation.join(1)
    multiply(simulation, simulation.place_named("A", A, PRIME, scheme=2))
    assert filled(simulation) == {1}


def test_a_late_worker_of_a_larger_cluster_does_not_bring_its_empty_seats_along():
    simulation = remote(4)
    for _ in range(8):
        simulation.arrive()
    simulation.place_named("A", A, PRIME, scheme=2)
    *_, late = simulation.restart()
    for _ in range(4):
        simulation.arrive()
    simulation.settle(seconds=2)
    stored = simulation.place(A, PRIME, scheme=2)
    simulation.arrive(late)
    simulation.settle(seconds=1)
    assert len(simulation.roster) == 5 and multiply(simulation, stored).moved == 0


def test_waiting_for_all_does_not_wait_for_one_that_the_last_master_had_beyond_n():
    simulation = remote(4)
    for _ in range(2):
        simulation.arrive()
    simulation.place_named("A", A, PRIME, scheme=2)
    restart(simulation, without=[2])
    simulation.ask(e.AwaitWorkers, None, 5.0)
    assert simulation.ask(e.GetWorkers)[2].state == "dead"


def test_a_takeover_that_is_abandoned_loses_no_piece():
    simulation = remote()
    first = simulation.place_named("A", A, PRIME, scheme=2)
    restart(simulation)
    ticket = simulation.request(e.TakeOver, first.id, first.spec)
    simulation.feed(e.Abandon(ticket))
    assert "abandoned" in str(ticket.outcome)
    simulation.ask(e.TakeOver, first.id, first.spec)
    multiply(simulation, simulation.core.registry.matrices[first.id])
    assert not filled(simulation)


@given(st.binary(min_size=1, max_size=300), st.permutations(range(1, MADE + 1)))
def test_any_eight_shares_give_the_bytes_back(data, order):
    shares = dict(enumerate(into_shares(data), 1))
    assert from_shares({n: shares[n] for n in order[:NEEDED]}, len(data)) == data
    assert from_shares({n: shares[n] for n in order[: NEEDED - 1]}, len(data)) is None


@pytest.mark.parametrize(("workers", "losses"), [(1, 0), (2, 3), (4, 3), (5, 3), (6, 3), (7, 5), (12, 3)])
def test_shares_are_dealt_so_that_they_outlast_any_losses(workers, losses):
    held = {worker: [] for worker in range(workers)}
    for worker, number in dealt(held, losses, least=0):
        held[worker].append(number)
    for survivors in combinations(held, max(1, workers - losses)):
        assert len({number for worker in survivors for number in held[worker]}) >= NEEDED
    if losses <= 3:  # for which enough different shares are made that none is wasted
        assert max(map(len, held.values())) == -(-NEEDED // max(1, workers - losses))
