"""Uncoded MPI, as a script would do it: A's rows are scattered once, and a round is Bcast, product, Gatherv.

The job has a rank for each worker and one for the master, which times the round itself. The benchmark only
hands B to that rank and takes the product back, outside the timed span. See `mpi_rank` for the other side.
"""

import contextlib
import json
import shutil
import signal
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq

from lcsud.coding.errors import ClusterError, InputError
from lcsud.coding.numbers.arithmetic import Array
from lcsud.experiments.bench.contenders import Contender, Details
from lcsud.experiments.bench.processes import command_for
from lcsud.experiments.bench.timing import PATIENCE
from lcsud.host.environment import cores, threads_for_each, worker_environment
from lcsud.host.installing import to_install_extra

_LOOK = 50  # milliseconds between looks at whether the job still runs


class JobAborted(ClusterError):
    """MPI ends the whole job when one rank dies."""


def why_unusable() -> InputError | None:
    if not find_spec("mpi4py"):
        return InputError("mpi4py is not installed", to_install_extra("mpi"))
    if not shutil.which("mpiexec"):
        return InputError("there is no mpiexec", "install Open MPI, which on Debian is openmpi-bin")
    trial = subprocess.run(command_for("offline", "true"), env=worker_environment(1), capture_output=True)
    if trial.returncode:
        return InputError(
            "MPI listens on every interface, and this system gives it no network namespace of its own",
            "use Linux, with user namespaces allowed or as root",
        )
    return None


class Mpi(Contender):
    name = "mpi"

    def __init__(self, workers: int) -> None:
        self._delays = dict.fromkeys(range(workers + 1), 0.0)
        self._pids: dict[int, int] = {}
        with contextlib.ExitStack() as stack:
            # A job that is killed leaves its shared memory behind, so that goes into this folder too.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="lcsud-"))
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(context.destroy, linger=0)
            self._sockets = [context.socket(zmq.PAIR) for _ in range(workers + 1)]
            for rank, socket in enumerate(self._sockets):
                socket.bind(f"ipc://{folder}/{rank}")
            self._log = Path(folder, "log")
            self._job = subprocess.Popen(
                command_for("offline", "mpiexec", "-n", str(workers + 1), *command_for("mpi_rank", folder)),
                stdin=subprocess.DEVNULL,
                stdout=stack.enter_context(self._log.open("wb")),
                stderr=subprocess.STDOUT,
                env=worker_environment(threads_for_each(workers)) | _settings(workers + 1, folder),
                process_group=0,
            )
            stack.callback(self._end_job)
            for rank in range(workers + 1):
                self._pids[rank] = int(self._receive(rank, PATIENCE)[0].bytes)
            self._stack = stack.pop_all()

    def place(self, A: Array, field: Any = None) -> None:
        self._height = len(A)
        self._order("place", A, PATIENCE)

    def multiply(self, B: Array, timeout: float) -> Array:
        product, _ = self.timed(B, timeout)
        return product

    def timed(self, B: Array, timeout: float) -> tuple[Array, float]:
        seconds, data = self._order("multiply", B, timeout)
        product = np.frombuffer(data.buffer).reshape(self._height, B.shape[1])
        self._details = Details(len(self.pids()) * B.nbytes + product.nbytes, {})
        return product, float(seconds.bytes)

    def pids(self) -> dict[int, int]:
        return {rank: pid for rank, pid in self._pids.items() if rank}

    def delay(self, worker: int, seconds: float) -> None:
        self._delays[worker] = seconds

    def close(self) -> None:
        self._stack.close()

    def _order(self, what: str, matrix: Array, timeout: float) -> list[zmq.Frame]:
        """Every rank is told what comes, and the master's gets the matrix. Returns the master's answer."""
        for rank, socket in enumerate(self._sockets):
            order = json.dumps([what, matrix.shape, self._delays[rank]]).encode()
            try:
                data = b"" if rank else np.ascontiguousarray(matrix, float).data
                socket.send_multipart([order, data], zmq.DONTWAIT, copy=False)
            except zmq.Again:
                raise JobAborted(f"MPI's rank {rank} has gone") from None
        return self._receive(0, timeout)

    def _receive(self, rank: int, timeout: float) -> list[zmq.Frame]:
        socket, deadline = self._sockets[rank], time.monotonic() + timeout
        while not socket.poll(_LOOK):
            if self._job.poll() is not None:
                words = [
                    line for line in self._log.read_text(errors="replace").splitlines() if line.strip("- ")
                ]
                raise JobAborted(f"MPI ended its job: {' '.join(words[-3:])}")
            if time.monotonic() > deadline:
                raise TimeoutError
        return socket.recv_multipart(copy=False)

    def _end_job(self) -> None:
        """The ranks go first, so that mpiexec can still reap them."""
        if self._job.poll() is None:
            with contextlib.suppress(psutil.Error):
                for rank in psutil.Process(self._job.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        rank.send_signal(signal.SIGKILL)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._job.wait(timeout=3)
            self._job.kill()
        self._job.wait()


def _settings(ranks: int, folder: str) -> dict[str, str]:
    """Open MPI's, as variables, which another MPI would ignore. In its namespace the job is always root."""
    return {
        "TMPDIR": folder,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl_vader_backing_directory": folder,
        "OMPI_MCA_btl_sm_backing_directory": folder,
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": str(int(ranks > cores())),  # or waiting ranks would spin
    }
