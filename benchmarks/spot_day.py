"""How does a long job fare on spot machines? Everything is on loopback, and the workers read A themselves.

    python benchmarks/spot_day.py day --trace FILE [--gaps] [--cold] [--system systematic 2 dask]
    python benchmarks/spot_day.py restart notice

`day` replays a trace of named nodes in 90 s, on up to 12 workers that join by hand and are killed without
notice. Conjugate gradients solve AᵀA·x = b over and over meanwhile. A node that finds all 12 seats taken
waits for the next free one. With --gaps, the seats are the first 12 of as many as the trace needs, so they
stay empty until a node is added.

Workers are forked from a process that has done their imports, since a real one would start on its own
machine, and not on the cores that the others compute on. With --cold, they start from nothing.
"""

import argparse
import contextlib
import logging
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import median

os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"

import numpy as np
import psutil
from scipy.sparse.linalg import LinearOperator, cg

import lcsud
from lcsud.experiments.steps import batches
from lcsud.experiments.trace import read_trace
from lcsud.master.shell import connections
from lcsud.protocol import frames

SHAPE = 100_000, 250
"""200 MB"""
SEATS, REPLAY, CALM = 12, 90.0, 30.0
OF_ROUNDS = {"Work", "Results", "Cancel", "Proceed", "Timing", "Ping", "Heartbeat"}
IMPORTS = ["lcsud.cli.worker", "lcsud.files.descriptions", "lcsud.worker.reading", "dask.array"]
IMPORTS += ["distributed.cli.dask_worker", "__main__"]

MASTER = """
import sys, time, numpy as np, lcsud
address, key_file, path, scheme = sys.argv[1:]
with lcsud.Cluster(6, listen=address, key_file=key_file) as cluster:
    stored = cluster.place(path, scheme=scheme, read_by="workers", name="A")
    product = stored @ np.ones(stored.shape[1])
    print(time.time(), product.sum(), flush=True)
    cluster.wait_for_workers(int(input()))
    status = cluster.status()
    print(status.sent + status.received, flush=True)
    input()
"""


def run_module(module, arguments):
    """In a forked worker."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    sys.argv = [module, *arguments]
    __import__(module, fromlist=["main"]).main()


class Machines:
    """The worker processes of one system, by seat."""

    def __init__(self, module, arguments, is_cold):
        self._command, self._is_cold, self.pids, self._started = (module, arguments), is_cold, {}, []
        self._forks = multiprocessing.get_context("forkserver")
        self._forks.set_forkserver_preload(IMPORTS)

    def start(self, seat):
        module, arguments = self._command
        if self._is_cold:
            program = module.removesuffix(".cli")
            process = subprocess.Popen([sys.executable, "-m", program, *arguments], stderr=subprocess.DEVNULL)
        else:
            (process := self._forks.Process(target=run_module, args=self._command)).start()
        self._started.append(process)
        self.pids[seat] = process.pid

    def kill(self, seat):
        os.kill(self.pids.pop(seat), signal.SIGKILL)

    def close(self):
        for process in self._started:
            process.kill()
            process.wait() if self._is_cold else process.join()


class Ours:
    def __init__(self, stack, path, scheme, is_cold):
        key_file = path.with_name("key")
        self.cluster = stack.enter_context(
            lcsud.Cluster(SEATS, listen="tcp://127.0.0.1:*", key_file=key_file)
        )
        join = ["worker", "--connect", self.cluster.address, "--key-file", str(key_file), "--threads", "1"]
        self.machines = started(stack, Machines("lcsud.cli", join, is_cold))
        self.cluster.wait_for_workers(timeout=120)
        self._stored = self.cluster.place(path, scheme=scheme, read_by="workers", name="A")

    def gram(self, x):
        return self._stored.gram @ x


def rows_of(path, top, bottom):
    return np.array(np.load(path, mmap_mode="r")[top:bottom])


def gram_of(rows, x):
    return rows.T @ (rows @ x)


class Dask:
    """One task for each block of rows, which reads its block again if that was lost."""

    def __init__(self, stack, path, is_cold):
        import dask
        from distributed import Client, LocalCluster, wait

        settings = {"distributed.scheduler.allowed-failures": 1000, "logging.distributed": "critical"}
        stack.enter_context(dask.config.set(settings))
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        scheduler = stack.enter_context(LocalCluster(n_workers=0, **options))
        self._client = stack.enter_context(Client(scheduler))
        join = [scheduler.scheduler_address, "--host=127.0.0.1", "--nthreads=1", "--memory-limit=0"]
        join += ["--no-nanny", "--no-dashboard", f"--local-directory={path.parent}"]
        self.machines = started(stack, Machines("distributed.cli.dask_worker", join, is_cold))
        self._client.wait_for_workers(SEATS)
        edges = [SHAPE[0] * seat // SEATS for seat in range(SEATS + 1)]
        self._blocks = self._client.map(rows_of, [path] * SEATS, edges[:-1], edges[1:])
        wait(self._blocks)

    def gram(self, x):
        return sum(self._client.gather(self._client.map(gram_of, self._blocks, x=x, pure=False)))


def started(stack, machines, count=SEATS):
    stack.callback(machines.close)
    for seat in range(1, count + 1):
        machines.start(seat)
    return machines


@contextlib.contextmanager
def stored_matrix():
    """Normal entries in scaled columns. Gives its path and itself."""
    A = np.random.default_rng(0).standard_normal(SHAPE) * (1 + 2 * 0.95 ** np.arange(SHAPE[1]))
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "A.npy"), A)
        yield path, A


def count_bytes_by_kind():
    """Of the frames that the master in this process sends and receives."""
    counts, pack, read = Counter(), frames.Writer.pack, connections.Peer.read

    def counted_pack(writer, message):
        counts[type(message).__name__] += sum(map(len, packed := pack(writer, message)))
        return packed

    def counted_read(peer):
        if message := read(peer):
            counts[type(message).__name__] += peer.reader.size
        return message

    frames.Writer.pack, connections.Peer.read = counted_pack, counted_read
    return counts


def solve_for(seconds, system, normal):
    """Gives the products a second, the longest of them, and the number of solves. Each is checked."""
    times, rng, solves = [], np.random.default_rng(1), 0

    def timed(x):
        began = time.perf_counter()
        product = system.gram(x)
        times.append(time.perf_counter() - began)
        return product

    began = time.perf_counter()
    while time.perf_counter() < began + seconds:
        x = rng.standard_normal(len(normal))
        found, _ = cg(LinearOperator(normal.shape, timed, dtype=float), normal @ x, rtol=1e-10)
        if not np.allclose(found, x, atol=1e-7):
            sys.exit("a solution was wrong")
        solves += 1
    return len(times) / (time.perf_counter() - began), max(times), solves


def steps_of(path, has_gaps):
    last = read_trace(path, 1e-3).steps[-1].at * 1e3
    trace = read_trace(path, REPLAY / last)
    steps = trace.for_workers(max(SEATS, trace.most_nodes) if has_gaps else SEATS).steps
    return [step for batch in batches(steps) for step in batch if step.worker <= SEATS]


def replay(steps, machines):
    began = time.monotonic()
    for step in steps:
        time.sleep(max(0.0, began + step.at - time.monotonic()))
        if step.kind == "leave":
            machines.kill(step.worker)
        elif step.worker not in machines.pids:
            machines.start(step.worker)


def day(options):
    """The undisturbed rate is the mean of a run before the replay and one after it, on 12 workers."""
    steps, counts = steps_of(options.trace, options.gaps), count_bytes_by_kind()
    print(f"\n{sum(step.kind == 'leave' for step in steps)} workers are killed")
    print("    system  undisturbed, /s  replay, /s  share  longest, s  solves  for pieces, over A")
    with stored_matrix() as (path, A):
        normal = A.T @ A
        for name in options.system:
            counts.clear()
            with contextlib.ExitStack() as stack:
                system = (
                    Dask(stack, path, options.cold)
                    if name == "dask"
                    else Ours(stack, path, name, options.cold)
                )
                solve_for(2.0, system, normal)
                before, *_ = solve_for(CALM, system, normal)
                (thread := threading.Thread(target=replay, args=(steps, system.machines))).start()
                rate, longest, solves = solve_for(REPLAY, system, normal)
                thread.join()
                for_pieces = sum(size for kind, size in counts.items() if kind not in OF_ROUNDS) / A.nbytes
                for seat in set(range(1, SEATS + 1)) - system.machines.pids.keys():
                    system.machines.start(seat)
                solve_for(5.0, system, normal)
                calm = (before + solve_for(CALM, system, normal)[0]) / 2
            link = "" if name == "dask" else f"{for_pieces:19.2f}"
            print(
                f"{name:>10} {calm:16.1f} {rate:11.1f} {rate / calm:6.0%} {longest:11.2f} {solves:7} {link}",
                flush=True,
            )


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def bytes_read(pids):
    return sum(psutil.Process(pid).io_counters().read_chars for pid in pids)


def restart(options):
    """The workers' return is counted from the moment at which the new master writes the key file."""
    print("\n    scheme  lost  from the key, s  from the start, s  workers read, over A  link, over A")
    with stored_matrix() as (path, A):
        for scheme, lost in ((scheme, lost) for scheme in ("systematic", "2") for lost in (0, 1)):
            rows = [restarted(path, A, scheme, lost) for _ in range(5)]
            from_key, from_start, read, link = (max(column) for column in zip(*rows, strict=True))
            print(
                f"{scheme:>10} {lost:5} {from_key:16.2f} {from_start:18.2f} {read:21.3f} {link:13.3f}",
                flush=True,
            )
    print("Each is the most of five runs. Lost workers are not replaced.")


def restarted(path, A, scheme, lost):
    address, key_file = free_address(), path.with_name("key")

    def first_product(stack):
        command = [sys.executable, "-c", MASTER, address, key_file, path, scheme]
        master = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        stack.enter_context(master)
        stack.callback(master.kill)
        at, total = map(float, master.stdout.readline().split())
        if not np.isclose(total, A.sum()):
            sys.exit("a product was wrong")
        print(len(machines.pids), file=master.stdin, flush=True)
        return at, int(master.stdout.readline())

    with contextlib.ExitStack() as workers:
        join = ["worker", "--connect", address, "--key-file", str(key_file), "--threads", "1", "--stay"]
        machines = started(workers, Machines("lcsud.cli", join, is_cold=False), count=6)
        with contextlib.ExitStack() as master:
            first_product(master)
        for seat in range(1, lost + 1):
            machines.kill(seat)
        before, began = bytes_read(machines.pids.values()), time.time()
        with contextlib.ExitStack() as master:
            at, on_link = first_product(master)
            read, written_at = bytes_read(machines.pids.values()) - before, key_file.stat().st_mtime
    key_file.unlink()
    return at - written_at, at - began, read / A.nbytes, on_link / A.nbytes


def notice(options):
    """Four of six workers get SIGTERM at once, while products go on."""
    print("\n    scheme  grace, s  all left, s  rounds  waited for a piece  usual, ms  longest, ms")
    with stored_matrix() as (path, A):
        for scheme, grace in ((scheme, grace) for scheme in ("systematic", "2") for grace in (30, 0)):
            runs = [with_notice(path, A, scheme, grace) for _ in range(3)]
            left, reports = max(left for left, _ in runs), [one for _, own in runs for one in own]
            times, waited = [1000 * one.seconds for one in reports], sum(one.moved > 0 for one in reports)
            print(
                f"{scheme:>10} {grace:9} {left:12.2f} {len(times):7} {waited:19} {median(times):10.0f} "
                f"{max(times):12.0f}",
                flush=True,
            )
    print("Each row is of three runs together.")


def with_notice(path, A, scheme, grace):
    key_file, x = path.with_name("key"), np.ones(SHAPE[1])
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(lcsud.Cluster(6, listen="tcp://127.0.0.1:*", key_file=key_file))
        join = ["worker", "--connect", cluster.address, "--key-file", str(key_file), "--threads", "1"]
        machines = started(stack, Machines("lcsud.cli", [*join, "--grace", str(grace)], False), count=6)
        cluster.wait_for_workers()
        stored, expected, reports, left = (
            cluster.place(path, scheme=scheme, read_by="workers"),
            A @ x,
            [],
            None,
        )
        cluster.wait_for_workers()
        began = time.perf_counter()
        for seat in range(1, 5):
            os.kill(machines.pids[seat], signal.SIGTERM)
        while left is None or time.perf_counter() < began + left + 1:
            if not np.allclose(stored @ x, expected):
                sys.exit("a product was wrong")
            reports.append(stored.last_round)
            if left is None and len(cluster.faults) == 4:
                left = time.perf_counter() - began
    return left, reports


if __name__ == "__main__":
    parts = {"day": day, "restart": restart, "notice": notice}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--trace", type=Path)
    parser.add_argument("--gaps", action="store_true")
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--system", nargs="+", default=["systematic", "2", "dask"])
    arguments = parser.parse_args()
    if "day" in arguments.parts and not arguments.trace:
        parser.error("day needs a --trace")
    warnings.simplefilter("ignore", lcsud.SlackWarning)
    for part in arguments.parts:
        parts[part](arguments)
