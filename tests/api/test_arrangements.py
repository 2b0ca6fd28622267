"""The other systems on real workers, and what is refused."""

import signal

import galois
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    PRIME,
    assert_equal,
    await_replacement,
    exact,
    relative_error,
    residues,
    send_signal,
    until,
)

import lcsud

A, B = residues((240, 30, 12))
SHARD = A.size // 2
CAPACITY = {1: 0.5, 2: 0.25, 3: 0.9}
OTHERS = [
    *({"scheme": name} for name in ("dual1", "dual2", "bicec")),
    *({"assignment": name} for name in ("hierarchical", "shifted", "steady")),
    *({"placement": name} for name in ("spread", "decentralised")),
    {"placement": "decentralised", "capacity": 0.7, "scheme": 3},
    {"capacity": CAPACITY, "speeds": {3: 4, 6: 0.5}},
]


@pytest.mark.slow
def test_all_of_them_through_a_kill_a_freeze_and_a_change_of_size():
    with lcsud.Cluster(6, rescue=False) as cluster:
        matrices = [cluster.place(A, field=PRIME, **options) for options in OTHERS]
        cluster.wait_for_workers()

        def moved():
            for stored in matrices:
                assert_equal(stored @ B, exact(A, B, PRIME))
            return sum(stored.last_round.moved for stored in matrices)

        assert moved() == 0
        pids = send_signal(cluster, signal.SIGKILL, 2)
        assert moved() == 0
        await_replacement(cluster, pids, 2)
        send_signal(cluster, signal.SIGSTOP, 5)
        assert moved() == 0
        send_signal(cluster, signal.SIGCONT, 5)
        cluster.scale(8)
        cluster.wait_for_workers()
        assert moved() == 0
        assert all(len(stored.last_round.download) == 8 for stored in matrices)


def test_a_loss_and_a_return_waste_nothing_on_whole_shards():
    with lcsud.Cluster(6) as cluster:
        matrices = [
            cluster.place(A, field=PRIME, placement="whole", assignment=a) for a in ("steady", "shifted")
        ]
        cluster.wait_for_workers()
        wastes = []
        for change in (cluster.restore, cluster.preempt, cluster.restore):
            change(3)
            for stored in matrices:
                assert_equal(stored @ B, exact(A, B, PRIME))
            wastes += [stored.last_round.waste for stored in matrices]
        assert wastes == pytest.approx([0, 0, 0, 1 / 15, 0, 1 / 15], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("options", "names", "shards"),
    [
        ({"assignment": "hierarchical"}, ("whole", "hierarchical"), [1] * 6),
        ({"assignment": "steady", "placement": "spread"}, ("spread", "steady"), [2 / 3] * 6),
        ({"capacity": 2 / 3, "placement": "decentralised"}, ("decentralised", None), [2 / 3] * 6),
        (
            {"capacity": CAPACITY, "speeds": {3: 4, 6: 0.5}},
            ("ring", None),
            [0.5, 0.25, 0.9, 0.94, 0.94, 0.47],
        ),
        ({"capacity": {}, "speeds": {}, "scheme": "bicec"}, ("whole", None), [1] * 6),
        ({"capacity": 0.7, "scheme": "auto", "columns": 1000}, ("ring", None), [2 / 3] * 6),
    ],
)
def test_what_the_workers_hold(cluster, options, names, shards):
    stored = cluster.place(A, field=PRIME, **options)
    assert (stored.placement, stored.assignment) == names
    until(lambda: [count / SHARD for count in stored.storage.values()] == pytest.approx(shards, abs=0.005))


def test_a_file_that_is_read_in_slabs(cluster, tmp_path):
    np.save(tmp_path / "a.npy", A)
    for options in OTHERS:
        assert_equal(cluster.place(tmp_path / "a.npy", field=PRIME, **options) @ B, exact(A, B, PRIME))


@pytest.mark.parametrize("options", OTHERS, ids=str)
def test_every_kind_of_number(cluster, options):
    rng = np.random.default_rng(0)
    M, X = rng.normal(size=(70, 9)) + 1j * rng.normal(size=(70, 9)), rng.normal(size=(9, 3))
    thinned = M.real * (rng.random(M.shape) < 0.2)
    for given, dense, more in (
        (M, M, {}),
        (M.real, M.real, {"dtype": np.float32}),
        (sp.csr_array(thinned), thinned, {"sparse": options.get("scheme") != "bicec"}),
    ):
        stored = cluster.place(given, **options, **more)
        assert relative_error(stored @ X, dense, X) <= stored.last_round.error_bound < 0.1
    big = rng.integers(-(2**55), 2**55, size=(7, 5))
    assert_equal(cluster.place(big, **options) @ np.arange(5), exact(big, np.arange(5)))
    field = galois.GF(2**8, compile="python-calculate")
    M, X = field.Random((33, 4), seed=1), field.Random((4, 2), seed=2)
    assert np.array_equal(cluster.place(M, **options) @ X, (M[:, :, None] * X).sum(axis=1))


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"capacity": 0.6}, ValueError, "add up to 3.6 shards.* take 4, so 0.4 of a shard is missing"),
        ({"capacity": {1: 0, 2: 0, 3: 0.5}}, ValueError, "0.5 of a shard is missing"),
        ({"capacity": 0.5, "placement": "decentralised"}, ValueError, "1 shard is missing"),
        ({"capacity": 0.7, "scheme": "dual2"}, ValueError, "groups of 4 .* 0.8 of a shard is missing"),
        (
            {"capacity": 0.7, "placement": "cyclic"},
            ValueError,
            "0.4 of a shard is missing.*leave out placement",
        ),
        ({"capacity": 0.7, "scheme": 1}, ValueError, "1.8 shards are missing.*without whole shards"),
        ({"capacity": 0.7, "assignment": "shifted"}, ValueError, "without whole shards"),
        ({"capacity": 0.6, "scheme": "auto"}, ValueError, "0.4 of a shard is missing"),
        ({"capacity": 70}, ValueError, "at most 1, not 70"),
        ({"capacity": float("nan")}, ValueError, "finite"),
        ({"capacity": [1] * 6}, TypeError, "one number or {worker: fraction}"),
        ({"capacity": {0: 1}}, ValueError, "at least 1, not 0"),
        ({"capacity": {7: 1}}, ValueError, "worker 7, but the workers are numbered 1 to 6"),
        ({"speeds": 2}, TypeError, "{worker: relative speed}"),
        ({"speeds": {1: 0}}, ValueError, "above 0"),
        ({"speeds": {"1": 2}}, TypeError, "must be an integer"),
        ({"speeds": {1: 2}, "assignment": "shifted"}, ValueError, "cannot follow their speeds"),
        ({"speeds": {1: 2}, "scheme": "bicec"}, ValueError, "assigns no work.*leave out speeds"),
        ({"assignment": "steady", "scheme": "bicec"}, ValueError, "assigns no work.*leave out assignment"),
        ({"assignment": "hierarchical", "placement": "ring"}, ValueError, "needs whole shards"),
        ({"scheme": "MLCEC"}, ValueError, 'assignment="hierarchical"'),
        ({"capacity": 0.8, "placement": "whole"}, ValueError, "leave out placement"),
        ({"assignment": "cyclic"}, ValueError, "leave out assignment"),
        ({"speeds": {1: 10**400}}, ValueError, "finite"),
        ({"assignment": "best"}, ValueError, "hierarchical, shifted, steady"),
        ({"placement": "spread", "scheme": "dual1"}, ValueError, "nothing to place"),
        ({"scheme": "bicec", "sparse": True}, ValueError, "no sparse pieces"),
    ],
    ids=str,
)
def test_refusals(cluster, options, kind, words):
    with pytest.raises(kind, match=words) as caught:
        cluster.place(A, **options)
    assert isinstance(caught.value, lcsud.Error)


def test_defaults_give_way_to_the_longer_code_and_the_users_own_numbers_do_not(caplog):
    with lcsud.Cluster(4, stragglers=1) as cluster:
        stored = cluster.place(A, scheme="dual2", field=PRIME)
        assert "room only for L=2 S=1 U=0" in caplog.text
        assert_equal(stored @ B, exact(A, B, PRIME))
        assert {(len(g.workers), len(g.decoded_from)) for g in stored.last_round.groups} == {(4, 3)}
        with pytest.raises(lcsud.InputError, match="no transposed product"):
            stored.T @ A
        cluster.scale(3)
        with pytest.raises(lcsud.InputError, match=r"needs 3 results.*takes 4 workers, and there are 3"):
            cluster.place(A, scheme="dual2")
