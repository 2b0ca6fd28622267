"""Workers joined by hand, over encrypted TCP on loopback."""

import contextlib
import json
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from helpers import (
    LCSUD,
    PRIME,
    assert_equal,
    await_available,
    events,
    exact,
    residues,
    run_cli,
    tuned,
    until,
)

import lcsud
from lcsud import cli
from lcsud.master.shell.ports import NetworkPort
from lcsud.protocol import frames, sockets
from lcsud.protocol import messages as m
from lcsud.protocol.keys import WorkerKey
from lcsud.worker.link import Link

A, B = residues((300, 200, 60))
EXPECTED = exact(A, B, PRIME)
LOOPBACK = "tcp://127.0.0.1:*"

pytestmark = pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")


@contextlib.contextmanager
def client(address, master_public=None, secret=None):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 0
        if master_public:
            dealer.curve_serverkey, dealer.curve_secretkey = master_public, secret
            dealer.curve_publickey = zmq.curve_public(secret)
        with dealer.get_monitor_socket() as monitor:
            dealer.connect(address)
            try:
                yield dealer, monitor
            finally:
                dealer.disable_monitor()


def test_workers_join_leave_and_are_dismissed(join):
    with lcsud.Cluster(4, listen=LOOPBACK, local=1) as cluster:
        key = Path("lcsud.key")
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        secret = key.read_text()
        workers = [join(cluster.address), join(cluster.address), join(cluster.address, LCSUD_KEY=secret)]
        cluster.wait_for_workers()
        assert list(cluster.pids) == [1]
        matrices = [cluster.place(A, scheme=scheme, field=PRIME) for scheme in (1, 2, 3, "systematic")]
        gram_product = exact(A.T, EXPECTED, PRIME)

        def multiply(size):
            until(lambda: len(cluster.available) == size)
            for stored in matrices:
                assert_equal(stored @ B, EXPECTED)
                assert_equal(stored.gram @ B, gram_product)

        multiply(4)
        workers[0].send_signal(signal.SIGTERM)
        assert workers[0].wait() == 0
        multiply(3)
        assert "notice" in cluster.faults[0].detail
        workers[1].kill()
        multiply(2)
        workers += [join(cluster.address) for _ in range(3)]
        multiply(5)
        assert cluster.workers == 5
        with pytest.raises(lcsud.InputError, match="follows the workers"):
            cluster.scale(9)
    for worker in workers[2:]:
        log = worker.communicate()[1]
        assert worker.returncode == 0
        assert "the master has closed" in log
        assert secret[-40:].strip() not in log
    assert not key.exists()


@pytest.mark.slow
def test_the_command_line_waits_for_its_workers(join):
    command = [*LCSUD, "--workers", "2", "--listen", LOOPBACK, "--rounds", "2", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as master:
        address = json.loads(master.stdout.readline())["address"]
        workers = [join(address), join(address)]
        results, log = master.communicate()
    assert [row["right"] for row in events(results, "round")] == [True] * 6
    assert f"lcsud worker --connect {address}" in log
    assert [worker.wait() for worker in workers] == [0, 0]


@pytest.mark.slow
def test_a_worker_leaves_when_its_master_is_gone_for_good(join):
    command = [*LCSUD, "--workers", "2", "--listen", LOOPBACK, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as master:
        worker = join(json.loads(master.stdout.readline())["address"], "--patience", "1")
        assert "joined" in worker.stderr.readline()
        master.kill()
    assert "no master has answered" in worker.communicate()[1]
    assert worker.returncode == 1


@pytest.mark.parametrize("host", ["_x", "-x", "a..b", ".", "a*", "x" * 64, "1.2.3.999", "[1:2]", "[::::]"])
def test_a_malformed_host_is_refused_at_once(host, capsys):
    assert cli._status(["worker", "--connect", f"tcp://{host}:7000"]) == 2
    assert "neither a host name nor an IP address" in capsys.readouterr().err
    with pytest.raises(lcsud.InputError, match="neither a host name"):
        lcsud.Cluster(1, listen=f"tcp://{host}:7000")


def test_an_address_that_zeromq_rejects_leaves_no_socket_open():
    with zmq.Context() as context:
        with pytest.raises(lcsud.InputError, match="cannot connect"):
            Link(context, "tcp://_x:7000", None)
        assert all(opened.closed for opened in context._sockets)


def test_a_name_that_does_not_resolve_is_reported_early_and_tried_again(join):
    script = """
import socket, sys
from lcsud import cli
from lcsud.protocol import sockets
from lcsud.worker import service
def look_up(host):
    raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
sockets.gethostbyname, service._QUIET = look_up, 0
cli.main(["worker", "--connect", "tcp://master:7000", "--patience", sys.argv[1]])
"""
    with lcsud.Cluster(1, listen=LOOPBACK):
        done = subprocess.run([sys.executable, "-c", script, "0.1"], capture_output=True, text=True)
        assert done.returncode == 1 and "tcp://master:7000 cannot be resolved" in done.stderr.splitlines()[-1]
        with subprocess.Popen(
            [sys.executable, "-c", script, "3600"], stderr=subprocess.PIPE, text=True
        ) as worker:
            said = worker.stderr.readline()
            worker.terminate()
            worker.communicate()
        assert "cannot be resolved (Name or service not known); trying for 3600 s" in said
        assert worker.returncode == 0


def test_listening_on_a_name_that_resolves_to_loopback_gets_a_warning(join, monkeypatch, caplog):
    monkeypatch.setattr(sockets, "gethostbyname", lambda host: "127.0.0.1")
    lcsud.Cluster(1, listen="tcp://localhost:*").close()
    assert not caplog.text
    lcsud.Cluster(1, listen="tcp://login-node:*").close()
    assert "login-node resolves to a loopback address" in caplog.text and "listen=" in caplog.text


def test_a_place_that_stays_empty_is_given_up(join):
    with lcsud.Cluster(6, listen=LOOPBACK, local=4, **tuned(forget_seconds=0.3)) as cluster:
        stored = cluster.place(A, field=PRIME)
        until(lambda: cluster.workers == 4 and sum(stored.storage.values()) == 2 * A.size)
        assert_equal(stored @ B, EXPECTED)
        assert stored.last_round.moved == 0


def test_a_client_without_the_key_gets_nothing_and_disturbs_nothing(join):
    with lcsud.Cluster(4, listen=LOOPBACK, local=3) as cluster:
        stored = cluster.place(A, field=PRIME)
        master_public = WorkerKey.find(None).master_public
        for keys in ((), (master_public, zmq.curve_keypair()[1]), zmq.curve_keypair()):
            with client(cluster.address, *keys) as (intruder, monitor):
                with contextlib.suppress(zmq.Again):  # if already refused, a blocking send never returns
                    intruder.send(frames.Writer().pack(m.Hello("intruder"))[0], zmq.DONTWAIT)
                seen = 0
                while not seen & zmq.EVENT_DISCONNECTED:
                    assert_equal(stored @ B, EXPECTED)
                    seen |= int.from_bytes(monitor.recv_multipart()[0][:2], "little")
                assert not seen & zmq.EVENT_HANDSHAKE_SUCCEEDED
                assert not intruder.poll(0)
        with socket.create_connection(("127.0.0.1", int(cluster.address.rpartition(":")[2]))) as raw:
            raw.sendall(np.random.default_rng(0).bytes(5000))
            assert_equal(stored @ B, EXPECTED)
        assert (cluster.available, cluster.faults) == ([1, 2, 3], [])


def test_with_nobody_at_the_gate_not_even_the_right_key_gets_in():
    context = zmq.Context()
    try:
        port = NetworkPort(context, LOOPBACK)
        port.gate.unbind("inproc://zeromq.zap.01")
        with client(port.address, port.key.master_public, port.key.secret) as (_, monitor):
            seen = 0
            while not seen & (zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED):
                seen |= int.from_bytes(monitor.recv_multipart()[0][:2], "little")
        assert not seen & zmq.EVENT_HANDSHAKE_SUCCEEDED
    finally:
        context.destroy(linger=0)


@pytest.mark.slow
def test_a_worker_with_the_wrong_key_is_told_so(join):
    with lcsud.Cluster(1, listen=LOOPBACK) as cluster:
        right, (public, secret) = WorkerKey.find(None), zmq.curve_keypair()
        for key, reason in (
            (WorkerKey(right.master_public, secret), "does not admit"),
            (WorkerKey(public, right.secret), "made by another"),
        ):
            worker = join(cluster.address, LCSUD_KEY=key.text())
            assert reason in worker.communicate()[1]
            assert worker.returncode == 1
        assert cluster.available == []


def test_a_link_that_is_refused_before_it_says_hello_does_not_block(join):
    with lcsud.Cluster(1, listen=LOOPBACK) as cluster, zmq.Context() as context:
        key = WorkerKey(WorkerKey.find(None).master_public, zmq.curve_keypair()[1])
        with contextlib.closing(Link(context, cluster.address, key)) as link:
            until(lambda: not link._socket.poll(0, zmq.POLLOUT))
            link.send(m.Hello("late"))
            until(link.broken)
            assert link.refusal() == "it does not admit this key"


def test_a_worker_of_another_version_is_told_so_and_gets_no_data(join):
    with lcsud.Cluster(2, threshold=1, listen=LOOPBACK, local=1) as cluster:
        stored, key = cluster.place(A, field=PRIME), WorkerKey.find(None)
        with client(cluster.address, key.master_public, key.secret) as (stranger, _):
            stranger.send(msgpack.packb([99, "Hello", ["x"], []]))
            answer = frames.Reader().feed(stranger.recv())
            assert_equal(stored @ B, EXPECTED)
            assert not stranger.poll(0)
        assert "version 99" in answer.reason
        assert cluster.available == [1]


def test_a_joined_worker_that_sends_multipart_messages_is_dismissed(join):
    with lcsud.Cluster(1, listen=LOOPBACK) as cluster:
        key = WorkerKey.find(None)
        with client(cluster.address, key.master_public, key.secret) as (rogue, _):
            rogue.send(frames.Writer().pack(m.Hello("rogue"))[0])
            await_available(cluster, [1])
            rogue.send_multipart([b"", b"", b""])
            until(lambda: isinstance(frames.Reader().feed(rogue.recv()), m.Dismiss))
        assert cluster.faults[-1].kind == "rejected"


def test_key_files_are_guarded(join):
    Path("thesis.tex").write_text("years of work")
    with pytest.raises(lcsud.InputError, match="not an lcsud key"):
        lcsud.Cluster(1, listen=LOOPBACK, key_file="thesis.tex")
    assert Path("thesis.tex").read_text() == "years of work"
    with lcsud.Cluster(1, listen=LOOPBACK) as cluster:
        with pytest.raises(lcsud.InputError, match="cannot listen"):
            lcsud.Cluster(1, listen=cluster.address)
        with pytest.raises(lcsud.InputError, match="master that is running"):
            lcsud.Cluster(1, listen=LOOPBACK)
        key = WorkerKey.find(None)
        assert key.secret.decode() not in repr(key)
        Path("lcsud.key").chmod(0o644)
        assert "chmod 600" in run_cli("worker", "--connect", cluster.address, status=2).stderr
