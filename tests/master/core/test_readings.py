"""Workers that read A themselves, in the simulation."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import PRIME, assert_equal, exact, residues
from hypothesis import given
from hypothesis import strategies as st
from shared_files import BLIND, FLIPPING, HANGING, SOUND, STALE, SharedFile
from simulation import Simulation

import lcsud
from lcsud.coding import spans
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.passes import Summing, Surveying
from lcsud.coding.products import GRAM
from lcsud.coding.schemes import SCHEMES
from lcsud.coding.tolerance import Tolerance
from lcsud.coding.tuning import Tuning
from lcsud.master.core import events as e
from lcsud.master.core.pieces import duties
from lcsud.protocol import messages as m

A, B = residues((240, 12, 3))
EVERYONE = [1, 2, 3, 4, 5, 6]


def cluster(storage=None, tolerance=(2, 1, 1), **options):
    """`storage` is by worker."""
    simulation = Simulation(6, Tolerance(*tolerance), tuning=Tuning(piece_bytes=4000), **options)
    for worker, state in (storage or {}).items():
        simulation.workers[worker].storage = state
    return simulation, SharedFile(A.copy(), slab_rows=5)


def require_right(simulation, stored, field=PRIME):
    product, report = simulation.multiply(stored, B % 1000)
    assert_equal(product, exact(A, B % 1000, field))
    assert not report.rejected


def fed(simulation):
    return {worker for worker, _ in simulation.messages(m.Piece)}


def shards(simulation, stored):
    own = {n: worker.engine._shards[stored.id] for n, worker in simulation.workers.items()}
    return {n: [shard.store.piece(span, False).tolist() for span in shard.held] for n, shard in own.items()}


def replace(simulation, *workers):
    for worker in workers:
        simulation.kill(worker)
    for worker in workers:
        simulation.join(worker)


@pytest.mark.parametrize("field", [PRIME, None])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_workers_make_the_pieces_that_the_master_would_have_and_it_reads_nothing(scheme, field):
    simulation, file = cluster(tolerance=(2, 0, 1), respawn=True)
    stored = simulation.place(file, field, scheme=scheme)
    assert simulation.available() == EVERYONE
    replace(simulation, 3)
    simulation.ask(e.Scale, 8)
    simulation.settle(seconds=1)
    require_right(simulation, stored, field)
    assert not (file.reads or fed(simulation) or simulation.warnings)

    other = Simulation(6, Tolerance(2, 0, 1))
    by_master = other.place(A, field, scheme=scheme)
    other.ask(e.Scale, 8)
    assert shards(simulation, stored) == shards(other, by_master)


@pytest.mark.parametrize(
    ("scheme", "times"), [("systematic", 3), (2, 4.4), ("replicated", 3), ("uncoded", 2), (1, 6), (3, 6)]
)
def test_how_often_a_is_read_and_that_each_rows_findings_are_sent_once(scheme, times):
    simulation, file = cluster()
    simulation.place(file, PRIME, scheme=scheme)
    assert times <= file.workers_read / len(A) < times + 0.2
    examined = [span for _, order in simulation.messages(m.Read) for span in order.examined]
    assert spans.union(examined) == ((0, len(A)),) and spans.size(examined) == len(A)


@pytest.mark.parametrize("field", [PRIME, None])
@pytest.mark.parametrize("scheme", [2, "systematic", "uncoded"])
@pytest.mark.parametrize(
    ("storage", "words"),
    [
        ({4: BLIND}, "cannot read A (a.npy: cannot read it: No such file"),
        ({4: STALE}, "has a stale or different copy of a.npy"),
        ({4: FLIPPING}, "has a stale or different copy of a.npy"),
        (dict.fromkeys([1, 2, 3, 4], STALE), "has a stale or different copy of a.npy"),
        (dict.fromkeys(EVERYONE, STALE), "has a stale or different copy of a.npy"),
        (dict.fromkeys(EVERYONE, BLIND), "cannot read A"),
    ],
)
def test_a_worker_that_lacks_the_masters_numbers_is_named_once_and_fed(storage, words, scheme, field):
    simulation, file = cluster(storage)
    stored = simulation.place(file, field, scheme=scheme)
    require_right(simulation, stored, field)
    assert fed(simulation) == storage.keys() and simulation.available() == EVERYONE
    for worker, warning in zip(sorted(storage), sorted(simulation.warnings), strict=True):
        assert warning.startswith(f"worker {worker} on the host host-{worker} {words}")


def test_a_good_copy_is_compared_by_the_master_and_then_used(monkeypatch):
    monkeypatch.setattr("shared_files.WorkersView.sees_same_files", lambda view: False)
    simulation, file = cluster()
    require_right(simulation, simulation.place(file, PRIME, scheme=2))
    assert sorted(file.reads) == file.edges[:-1] and not (fed(simulation) or simulation.warnings)


def test_if_the_master_cannot_read_it_either_the_error_names_the_host_and_the_path():
    simulation, file = cluster({4: BLIND})
    file.is_gone = True
    with pytest.raises(
        lcsud.InputError, match=r"host-4 cannot read A \(a\.npy.*nor can the master.*vanished"
    ):
        simulation.place(file, PRIME, scheme=2)
    simulation.settle()
    assert not any(worker.engine._shards for worker in simulation.workers.values())


def test_a_bad_entry_is_refused_as_if_the_master_had_read_it():
    simulation, _ = cluster()
    file = SharedFile(np.where(A[200, 7] == A, np.nan, A), slab_rows=5)
    with pytest.raises(lcsud.InputError, match=r"^a\.npy\[200, 7\] is nan"):
        simulation.place(file, scheme=2)
    assert file.reads == [200] and not simulation.warnings


@pytest.mark.parametrize("field", [PRIME, None])
@pytest.mark.parametrize("fault", ["hang", "freeze", "kill"])
@pytest.mark.parametrize("seed", range(3))
def test_a_worker_that_stops_in_the_middle_of_reading_holds_up_nobody(fault, field, seed):
    simulation, file = cluster(seed=seed)
    victim = simulation.workers[2]

    def strike():
        is_making = [errand.order.pieces and errand.share_done for errand in victim.engine.errands.unanswered]
        if any(is_making) and 2 in simulation.workers:
            victim.storage, victim.frozen = HANGING, fault == "freeze"
            if fault == "kill":
                simulation.kill(2)

    simulation.meanwhile = strike
    stored = simulation.place(file, field, scheme="systematic")
    simulation.meanwhile = lambda: None
    assert simulation.now < 2 and simulation.available() == [1, 3, 4, 5, 6]
    require_right(simulation, stored, field)
    victim.storage, victim.frozen = SOUND, False
    simulation.settle(seconds=1)
    assert (2 in simulation.available()) == (fault != "kill") and not (file.reads or fed(simulation))


@pytest.mark.parametrize("field", [PRIME, None])
@pytest.mark.parametrize("other", [BLIND, STALE])
def test_hanging_workers_hold_up_nobody_though_the_others_cannot_read(other, field):
    simulation, file = cluster({1: HANGING, 2: HANGING, 3: other, 4: other, 5: other, 6: other})
    stored = simulation.place(file, field, scheme=2)
    assert simulation.now < 3 and stored.ready == {3, 4, 5, 6}
    require_right(simulation, stored, field)


def test_a_hanging_refill_holds_up_neither_rounds_nor_other_matrices():
    simulation, file = cluster(respawn=True)
    stored = simulation.place(file, PRIME, scheme=2)
    replace(simulation, 1)
    simulation.workers[1].storage = HANGING
    simulation.settle(seconds=1)
    began = simulation.now
    require_right(simulation, stored)
    other = simulation.place(A, PRIME, scheme=2)
    assert simulation.now == began and 1 in other.ready and 1 not in stored.ready


def test_a_round_waits_for_pieces_that_are_being_read_if_it_must():
    simulation, file = cluster(respawn=True)
    stored = simulation.place(file, PRIME, scheme="systematic")
    replace(simulation, *EVERYONE)
    product, _ = simulation.multiply(stored, B, kind=GRAM)
    assert_equal(product, exact(A.T, exact(A, B), PRIME))
    assert not (file.reads or fed(simulation))


def test_a_source_that_changes_later_is_caught_and_serves_again_once_it_is_restored():
    simulation, file = cluster(respawn=True)
    stored = simulation.place(file, PRIME, scheme=2)
    file.array[:, 3] += 1
    replace(simulation, 1)
    simulation.settle(seconds=12)
    [warning] = simulation.warnings
    assert "a.npy has changed since it was placed" in warning and "stale" not in warning
    require_right(simulation, stored)
    replace(simulation, 2, 3)
    with pytest.raises(lcsud.ClusterError, match="has changed"):
        simulation.multiply(stored, B)
    file.array[:] = A
    simulation.settle(seconds=6)
    require_right(simulation, stored)
    assert simulation.available() == EVERYONE and not fed(simulation)


def test_a_worker_that_the_master_cannot_feed_tries_again_itself():
    simulation, file = cluster(respawn=True)
    stored = simulation.place(file, PRIME, scheme=2)
    replace(simulation, 1)
    simulation.workers[1].storage = BLIND
    while not simulation.warnings:
        assert simulation.step()
    file.is_gone = True
    simulation.settle()
    assert "host-1 cannot read A" in simulation.warnings[-1] and "cannot feed it" in simulation.warnings[-1]
    simulation.workers[1].storage = SOUND
    simulation.settle(seconds=6)
    assert 1 in stored.ready and not fed(simulation)


def test_rows_that_the_master_has_examined_are_never_handed_out_again():
    simulation, file = cluster({4: BLIND}, respawn=True)
    simulation.place(file, PRIME, scheme=2)
    simulation.sent.clear()
    file.array[:, 3] += 1
    replace(simulation, 4)
    simulation.settle(seconds=3)
    assert [worker for worker, _ in simulation.messages(m.Read)] == [4]


def test_pieces_that_were_never_vetted_do_not_outlive_a_broken_link():
    simulation, file = cluster(remote=True)
    ticket, worker = simulation.start_placing(file, PRIME, scheme=2), simulation.workers[2]
    worker.storage = STALE
    while not any(isinstance(message, m.HasRead) for message in worker.outbox):
        assert simulation.step()
    simulation.kill(2)
    worker.storage = SOUND
    simulation.arrive(worker)
    simulation.finish(ticket)
    simulation.settle(seconds=1)
    for lost in (1, 3):
        simulation.kill(lost)
    require_right(simulation, ticket.matrix)


@pytest.mark.parametrize("kind", [Surveying, Summing])
def test_wrong_findings_that_no_check_could_show_are_caught_by_the_second_reader(kind, monkeypatch):
    """A wrong scale would scale a row of the product wrongly, and too small a sum would let it wrap round."""
    spoiled, examine = [], kind.examine

    def faulty(self, slab):
        found = examine(self, slab)
        if slab.top == 100 and spans.size(self.left) < len(A) / 4 and not spoiled:
            spoiled.append(slab)
            if kind is Summing:
                return found._replace(largest_row=0.0)
            found.scales.exponents[0] += 1
        return found

    monkeypatch.setattr(kind, "examine", faulty)
    simulation, file = cluster()
    stored = simulation.place(file, scheme=2, dtype=np.dtype(float) if kind is Surveying else None)
    assert np.allclose(simulation.multiply(stored, B % 9)[0], A @ (B % 9), rtol=1e-12)
    assert spoiled and len(simulation.warnings) == len(fed(simulation)) == 1


def test_rows_of_unit_length_are_scaled_alike_however_their_squares_were_rounded():
    rows = np.array([[1 - 2.0**-52], [1.0], [1 + 2.0**-52]])
    encoding = Floats.of(rows.dtype, None)
    scales = Surveying(SharedFile(rows, slab_rows=3), encoding).finish().scales
    assert len(set(scales.exponents[:, 0])) == 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda arrays: (),
        lambda arrays: arrays[:-1],
        lambda arrays: (arrays[0] + 1000, *arrays[1:]),
        lambda arrays: (arrays[0], arrays[1][:, :9], *arrays[2:]),
        lambda arrays: (*arrays[:2], arrays[2].T, *arrays[3:]),
        lambda arrays: (*arrays[:-1], np.full_like(arrays[-1], PRIME)),
    ],
)
def test_a_report_that_does_not_fit_is_not_used(spoil):
    simulation, file = cluster()
    ticket, outbox = simulation.start_placing(file, PRIME, scheme=2), simulation.workers[1].outbox
    while not (reports := [message for message in outbox if isinstance(message, m.HasRead)]):
        assert simulation.step()
    reports[0].arrays = spoil(reports[0].arrays)
    simulation.finish(ticket)
    require_right(simulation, ticket.matrix)
    assert fed(simulation) == {1} and "does not fit" in simulation.warnings[0]


@pytest.mark.parametrize("scheme", [2, "systematic"])
@pytest.mark.parametrize(("rows", "columns"), [(6000, 60), (600, 600), (120, 3000)])
def test_what_workers_report_grows_with_the_rows_plus_the_columns(rows, columns, scheme):
    simulation, sizes, deliver = Simulation(6, Tolerance(2, 1, 1)), [], Simulation.deliver

    def weighed(worker):
        sizes.extend(array.nbytes for array in getattr(worker.outbox[0], "arrays", ())[2:])
        deliver(simulation, worker)

    simulation.deliver = weighed
    simulation.place(SharedFile(np.ones((rows, columns)), slab_rows=rows // 60), scheme=scheme)
    assert 24 * (rows + columns) < sum(sizes) < 64 * (rows + 7 * columns)


def test_progress_rises_while_the_workers_read():
    simulation, file = cluster()
    ticket, shares = simulation.start_placing(file, PRIME, scheme=2), []
    while not ticket.done:
        simulation.now += 0.05
        assert simulation.step()
        shares.append(simulation.ask(e.GetProgress, ticket.matrix.id))
    assert shares == sorted(shares) and len(set(shares)) > 10 and shares[-1] == 1


@given(st.data())
def test_every_slab_has_one_examiner_and_two_readers(data):
    edges = sorted({0, *data.draw(st.sets(st.integers(1, 40), max_size=12))})
    some_rows = st.lists(st.tuples(*[st.integers(0, edges[-1])] * 2), max_size=3).map(spans.union)
    reads = dict(enumerate(data.draw(st.lists(some_rows, min_size=1, max_size=7)), 1))
    planned = duties.plan(edges, reads)
    for slab in pairwise(edges):
        anyway = {worker for worker, rows in reads.items() if spans.common(rows, (slab,))}
        [examiner] = [worker for worker, duty in planned.items() if spans.covers(duty.examined, slab)]
        witnesses = {worker for worker, duty in planned.items() if spans.covers(duty.witnessed, slab)}
        assert len(anyway | witnesses | {examiner}) == max(len(anyway), min(2, len(reads)))
