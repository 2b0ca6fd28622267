"""The smaller suites by name, and the two shortest. Each has a fixed setting, and yields its figures."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from lcsud.experiments.bench import timing
from lcsud.experiments.bench.contenders import STANDARD, Ours
from lcsud.experiments.bench.exact import extensions, field, kernel
from lcsud.experiments.bench.large import large
from lcsud.experiments.bench.late import late
from lcsud.experiments.bench.latency import LARGEST
from lcsud.experiments.bench.market import market
from lcsud.experiments.bench.resources import footprint, scaling
from lcsud.experiments.bench.results import Figure, Progress, label, ratio
from lcsud.experiments.bench.solvers import solvers
from lcsud.experiments.bench.sparse import sparse
from lcsud.experiments.bench.systems import systems
from lcsud.experiments.bench.variants import float32, transposed
from lcsud.experiments.workload import Workload
from lcsud.host.environment import worker_environment
from lcsud.inputs.arrays import REAL
from lcsud.master.shell.supervisor import Supervisor
from lcsud.protocol.keys import ENVIRONMENT_VARIABLE


def balance(seconds: float, step: Progress) -> Iterator[Figure]:
    """Scheme 1, with every worker throttled so that the throttle is the bottleneck and the cores are not."""
    workload = Workload((1024, 512, 1536), REAL, 0)
    for name, slow, bound in (("3 of 6 workers 3× slower", 60, 0.7), ("equal workers", 20, 1.05)):
        step(f"balancing, {name}")
        with Ours(replace(STANDARD, balance="speed"), "1") as balanced, Ours(STANDARD, "1") as cyclic:
            for contender in (balanced, cyclic):
                for worker in range(1, 7):
                    contender.cluster.throttle(worker, slow if worker > 3 else 20)
            by_speed, equal = timing.medians(4 * seconds, [(balanced, workload), (cyclic, workload)], warm=10)
        yield ratio(f"{name}: speed balancing over cyclic", by_speed, equal, at_most=bound)


def encryption(seconds: float, step: Progress) -> Iterator[Figure]:
    """Workers joined over encrypted TCP on loopback, against local ones."""
    with Ours(STANDARD, "2") as local, _joined() as remote:
        for shape in ((96, 64, 6), (4096, 4096, 1), LARGEST):
            step(f"encryption, {label(shape)}")
            workload = Workload(shape, REAL, 0)
            over_tcp, private = timing.medians(2 * seconds, [(remote, workload), (local, workload)])
            yield ratio(f"{label(shape)}: encrypted TCP over local", over_tcp, private)
        step("encryption, a round that is all transfer")
        workload = Workload((12, 4096, 256), REAL, 0)
        times = timing.medians(seconds, [(remote, workload), (local, workload)])
        for name, contender, taken in zip(("encrypted TCP", "local"), (remote, local), times, strict=True):
            yield Figure(f"throughput, {name} (MB/s)", (contender.details().traffic or 0) / taken / 1e6)


@contextlib.contextmanager
def _joined() -> Iterator[Ours]:
    with tempfile.TemporaryDirectory() as folder:
        key_file = Path(folder, "key")
        with Ours(STANDARD, "2", listen="tcp://127.0.0.1:*", key_file=key_file) as ours:
            environment = worker_environment(1) | {ENVIRONMENT_VARIABLE: key_file.read_text()}
            with contextlib.closing(Supervisor(lambda: str(ours.cluster.address), environment)) as supervisor:
                for worker in range(STANDARD.workers):
                    supervisor.start(worker)
                    supervisor.attend([])
                ours.cluster.wait_for_workers()
                yield ours


SUITES: dict[str, Callable[[float, Progress], Iterator[Figure]]] = {
    suite.__name__: suite
    for suite in (
        *(kernel, extensions, field, footprint, scaling, balance, encryption),
        *(late, large, transposed, float32, solvers, market, sparse, systems),
    )
}
