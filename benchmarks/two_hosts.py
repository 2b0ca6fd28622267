"""Two network namespaces joined by a shaped link, for other scripts here. That takes root and iproute2."""

import contextlib
import ctypes
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import lcsud

WORKERS = 6
MASTERS_ADDRESS, WORKERS_ADDRESS = "10.78.0.1", "10.78.0.2"
LCSUD = [sys.executable, "-m", "lcsud"]

_NEW_NETWORK = 0x40000000
_MASTER, _WORKERS = (f"lcsud-{os.getpid()}-{name}" for name in ("master", "workers"))


@contextlib.contextmanager
def shaped_link(mbits):
    """Each direction has this speed. This thread enters the master's namespace, and stays there."""
    if os.geteuid():
        sys.exit("shaping a link takes root")
    with contextlib.ExitStack() as stack:
        for name in (_MASTER, _WORKERS):
            _run(f"ip netns add {name}")
            stack.callback(_run, f"ip netns delete {name}")
        _run(f"ip -n {_MASTER} link add wire type veth peer name wire netns {_WORKERS}")
        for name, address in ((_MASTER, MASTERS_ADDRESS), (_WORKERS, WORKERS_ADDRESS)):
            _run(f"ip -n {name} address add {address}/24 dev wire")
            _run(f"ip -n {name} link set wire up")
            _run(f"ip -n {name} link set lo up")
            _run(f"tc -n {name} qdisc add dev wire root tbf rate {mbits}mbit burst 32kb latency 100ms")
        with Path("/run/netns", _MASTER).open() as namespace:
            if ctypes.CDLL(None).setns(namespace.fileno(), _NEW_NETWORK):
                sys.exit("could not enter the master's namespace")
        yield


def bytes_on_link():
    """So far, in both directions, with the packets' headers."""
    lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
    [counts] = (line.split(":")[1].split() for line in lines if line.strip().startswith("wire:"))
    return int(counts[0]) + int(counts[8])


class Kept:
    """A process on the workers' host, which is started again whenever it ends."""

    def __init__(self, command, environment=None):
        self._command, self._environment = ["ip", "netns", "exec", _WORKERS, *command], environment
        self._is_closed, self._lock = False, threading.Lock()
        self.process = self._start()
        self._thread = threading.Thread(target=self._keep)
        self._thread.start()

    def close(self):
        with self._lock:
            self._is_closed = True
            self.process.kill()
        self._thread.join()

    def _start(self):
        return subprocess.Popen(self._command, env=self._environment, stderr=subprocess.DEVNULL)

    def _keep(self):
        while True:
            self.process.wait()
            with self._lock:
                if self._is_closed:
                    return
                self.process = self._start()


@contextlib.contextmanager
def cluster_across():
    """The master is on this side of the link. Gives the cluster, and its workers as `Kept` processes."""
    with contextlib.ExitStack() as stack:
        key_file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "key")
        cluster = lcsud.Cluster(WORKERS, listen=f"tcp://{MASTERS_ADDRESS}:*", key_file=key_file)
        stack.enter_context(cluster)
        join = [*LCSUD, "worker", "--connect", cluster.address, "--key-file", key_file, "--threads", "1"]
        workers = [stack.enter_context(contextlib.closing(Kept(join))) for _ in range(WORKERS)]
        cluster.wait_for_workers()
        yield cluster, workers


def _run(command):
    subprocess.run(command.split(), check=True)
