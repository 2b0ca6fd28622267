"""Links that pretend to be slow. A time is only ever held to be long enough, which noise cannot spoil."""

import random
import signal
import time
from collections import deque

import pytest
from helpers import PRIME, assert_equal, await_replacement, exact, residues, send_signal, slow, until

import lcsud
from lcsud.coding.links import Links
from lcsud.master.core.roster import SILENCE
from lcsud.master.shell.slow_links import Direction, Parcel


def stepped(parcels, bandwidth, worker_bandwidth, step=0.002):
    """When each is through, by handing out the bytes of one short moment at a time."""
    queues, through, now = {}, {}, 0.0
    waiting = deque(enumerate(parcels))
    while len(through) < len(parcels):
        while waiting and waiting[0][1][0] <= now:
            number, (_, link, size) = waiting.popleft()
            queues.setdefault(link, deque()).append([number, size])
        busy = [queue for queue in queues.values() if queue]
        now += step
        for queue in busy:
            queue[0][1] -= step * min(bandwidth / len(busy), worker_bandwidth)
            if queue[0][1] <= 0:
                through[queue.popleft()[0]] = now
    return [through[number] for number in range(len(parcels))]


@pytest.mark.parametrize("seed", range(8))
def test_connections_share_the_link_equally_and_keep_their_order(seed):
    rng = random.Random(seed)
    bandwidth, worker_bandwidth = rng.choice([100, 1000]), rng.choice([40, 1000])
    parcels = sorted((rng.uniform(0, 5), rng.randrange(4), rng.choice([0, 20, 150])) for _ in range(20))
    direction, through = Direction(Links(bandwidth, worker_bandwidth)), {}

    def run_until(moment):
        while (due := direction.due) < moment:
            while parcel := direction.take(due):
                through[parcel.message] = due

    for number, (at, link, size) in enumerate(parcels):
        run_until(at)
        direction.put(Parcel(link, number, size), at)
    run_until(1e9)
    expected = stepped(parcels, bandwidth, worker_bandwidth)
    assert [through[number] for number in range(20)] == pytest.approx(expected, abs=0.06)
    for link in range(4):
        own = [number for number in through if parcels[number][1] == link]
        assert own == sorted(own)


def test_a_connection_that_ends_leaves_its_share_to_the_others():
    direction = Direction(Links(100))
    for link in (1, 2):
        direction.put(Parcel(link, None, 100), 0.0)
    direction.drop(1, 1.0)
    assert direction.due == 1.5 and direction.take(9).link == 2 and not direction.take(9)


@pytest.mark.parametrize(("option", "at_once"), [("bandwidth", 1), *slow(("worker_bandwidth", 6))])
def test_pieces_refills_operands_and_results_all_take_their_time(option, at_once):
    speed, (A, B) = 1e6 / at_once, residues((240, 120, 30))
    with lcsud.Cluster(**{option: speed}) as cluster:

        def seconds(elements):
            return 4 * elements / speed / at_once

        began = time.monotonic()
        stored = cluster.place(A, field=PRIME, cancel_spare=False)
        assert time.monotonic() - began > seconds(sum(stored.storage.values())) > seconds(2 * A.size)
        assert_equal(stored @ B, exact(A, B, PRIME))
        report = stored.last_round
        assert report.breakdown["download"] > 0.9 * seconds(6 * B.size)
        assert report.seconds > seconds(sum(report.upload.values())) + seconds(B.size)
        assert sum(report.breakdown.values()) == pytest.approx(report.seconds)
        cluster.preempt(3)
        cluster.restore(3)
        assert_equal(stored @ B, exact(A, B, PRIME))


@pytest.mark.slow
def test_a_refill_goes_over_the_slow_link_while_rounds_go_on():
    A, B = residues((600, 400, 1))  # worker 3 holds 384 kB
    with lcsud.Cluster(worker_bandwidth=128e3) as cluster:
        stored = cluster.place(A, field=PRIME)
        pids, killed_at = send_signal(cluster, signal.SIGKILL, 3), time.monotonic()
        until(lambda: cluster.faults)
        assert_equal(stored @ B, exact(A, B, PRIME))
        assert 3 not in stored.last_round.download
        await_replacement(cluster, pids, 3)
        assert time.monotonic() - killed_at > 4 * stored.storage[3] / 128e3 > SILENCE
        assert [fault.kind for fault in cluster.faults] == ["lost"]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(6000, 2, 1), (2, 3000, 1)], ids=["upload", "download"])
def test_a_transfer_that_outlasts_every_timer_is_no_fault(shape):
    """With one column, half of Scheme 1's workers are idle, and could be recruited."""
    A, B = residues(shape)
    with lcsud.Cluster(worker_bandwidth=12_000 / (1.2 * SILENCE)) as cluster:
        stored = cluster.place(A, scheme=1, field=PRIME)
        assert_equal(stored @ B, exact(A, B, PRIME))
        [group] = stored.last_round.groups
        assert stored.last_round.seconds > SILENCE and len(group.workers) == 3
        assert not cluster.faults and not stored.last_round.rescued


@pytest.mark.slow
def test_workers_that_are_really_late_or_frozen_are_still_found_out():
    A, B = residues((60, 30, 12))
    with lcsud.Cluster(stragglers=0, bandwidth="1Mbit/s") as cluster:
        stored = cluster.place(A, field=PRIME)
        cluster.delay(2, 3600)
        assert_equal(stored @ B, exact(A, B, PRIME))
        assert stored.last_round.rescued == (2,)
        assert stored.last_round.breakdown["waiting"] > 0.5
        send_signal(cluster, signal.SIGSTOP, 5)
        assert [(fault.worker, fault.kind) for fault in until(lambda: cluster.faults)] == [(5, "frozen")]


@pytest.mark.slow
def test_auto_plans_for_the_clusters_own_link():
    A, _ = residues((1000, 1000, 1))
    chosen = []
    for bandwidth in (None, "100Mbit/s"):
        with lcsud.Cluster(bandwidth=bandwidth) as cluster:
            chosen.append(cluster.place(A, scheme="auto", columns=2, field=PRIME).scheme)
    assert chosen == ["systematic", "1"]
