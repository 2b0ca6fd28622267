"""A master and its workers on separate hosts: network namespaces made here, and joined by veth pairs."""

import contextlib
import ctypes
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import LCSUD, assert_equal, await_available, residues, until

import lcsud
from lcsud.master.core.roster import SILENCE

PRIME = 65537
CLONE_NEWNET = 0x40000000

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lcsud.SlackWarning")]


def run(command):
    subprocess.run(command.split(), check=True, capture_output=True)


class Hosts:
    """Host 0 is the master's; worker host n reaches it at 10.77.n.1."""

    def __init__(self, stack, count, key_file):
        self._stack, self._key_file = stack, key_file
        self._names = [f"lcsud-{os.getpid()}-{n}" for n in range(count + 1)]
        for name in self._names:
            run(f"ip netns add {name}")
            stack.callback(run, f"ip netns delete {name}")
        for n in range(1, count + 1):
            run(f"ip -n {self._names[0]} link add link{n} type veth peer name link{n} netns {self._names[n]}")
            for host, last in ((0, 1), (n, 2)):
                run(f"ip -n {self._names[host]} address add 10.77.{n}.{last}/24 dev link{n}")
                run(f"ip -n {self._names[host]} link set link{n} up")
        self.limit(1, "1gbit")
        self.limit(1, None)

    def cluster(self, **options):
        """Threads inherit their maker's namespace, so a cluster made in the master's stays there."""

        def make():
            with open(f"/run/netns/{self._names[0]}") as namespace:  # noqa: PTH123
                assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
            return lcsud.Cluster(
                len(self._names) - 1, listen="tcp://0.0.0.0:7000", key_file=self._key_file, **options
            )

        with ThreadPoolExecutor(1) as thread:
            cluster = self._stack.enter_context(thread.submit(make).result())
        self.workers = {}
        for n in range(1, len(self._names)):
            command = [
                "ip",
                "netns",
                "exec",
                self._names[n],
                *LCSUD,
                "worker",
                "--connect",
                f"tcp://10.77.{n}.1:7000",
            ]
            command += ["--key-file", str(self._key_file), "--threads", "1"]
            self.workers[n] = self._stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
            )
            self._stack.callback(self.workers[n].kill)
            cluster.wait_for_workers(n)
        return cluster

    def limit(self, n, rate, burst="16kb"):
        """Both ways. Packets larger than the burst vanish, with no word to either side."""
        for host in (0, n):
            tc = f"tc -n {self._names[host]} qdisc"
            run(
                f"{tc} add dev link{n} root tbf rate {rate} burst {burst} latency 100ms"
                if rate
                else f"{tc} del dev link{n} root"
            )


@pytest.fixture
def hosts(tmp_path):
    with contextlib.ExitStack() as stack:
        if not (shutil.which("ip") and shutil.which("tc")):
            pytest.skip("iproute2 is not installed")
        try:
            made = Hosts(stack, 4, tmp_path / "key")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not permitted here: {error.stderr.decode()}")
        yield made


def test_a_link_that_is_cut_silently_and_restored(hosts):
    A, B = residues((200, 100, 30), PRIME)
    cluster = hosts.cluster()
    matrices = [cluster.place(A, scheme=scheme, field=PRIME) for scheme in (1, 2, 3)]
    encoded = matrices[0].encoding

    def multiply():
        for stored in matrices:
            assert_equal(stored @ B, A @ B % PRIME)
            assert stored.last_round.moved == 0
        return cluster.available

    assert "joined" in hosts.workers[2].stderr.readline()
    for long_enough_to_reconnect in (False, True):
        hosts.limit(2, "8bit", burst="1b")
        until(lambda: multiply() == [1, 3, 4])
        if long_enough_to_reconnect:
            assert "reconnecting" in hosts.workers[2].stderr.readline()
        hosts.limit(2, None)
        until(lambda: multiply() == [1, 2, 3, 4])
        # Its heartbeats may get through before it has read its backlog, and until then it is sent no more.
        until(lambda: multiply() and matrices[0].last_round.download[2], "worker 2 to be given tasks again")
    assert matrices[0].encoding == encoded, "the worker kept its pieces, so none was coded again"


def test_a_link_so_slow_that_one_piece_outlasts_the_heartbeat_timeout(hosts):
    A, B = residues((512, 512, 2), PRIME)  # a shard is one piece of 1 MiB
    cluster = hosts.cluster(threshold=2, stragglers=0, preemptions=0)
    hosts.limit(3, f"{int(8 * 2**20 / (2 * SILENCE))}bit")
    stored = cluster.place(A, scheme=1, field=PRIME)
    assert stored.storage[3] == 0, "the others were filled long before"
    await_available(cluster, [1, 2, 3, 4])
    assert stored.storage[3] == 2**17
    assert_equal(stored @ B, A @ B % PRIME)
    assert any(3 in group.workers for group in stored.last_round.groups)
    await_available(cluster, [1, 2, 3, 4])
    assert not cluster.faults
