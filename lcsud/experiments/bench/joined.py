"""Our runtime with its workers joined over encrypted TCP, on loopback."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from lcsud.experiments.bench.contenders import Ours, Setup
from lcsud.host.environment import worker_environment
from lcsud.master.shell.supervisor import Supervisor
from lcsud.protocol.keys import ENVIRONMENT_VARIABLE


@contextlib.contextmanager
def joined(setup: Setup, scheme: str) -> Iterator[Ours]:
    with contextlib.ExitStack() as stack:
        key_file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "key"
        ours = stack.enter_context(
            contextlib.closing(Ours(setup, scheme, listen="tcp://127.0.0.1:*", key_file=key_file))
        )
        environment = worker_environment(1) | {ENVIRONMENT_VARIABLE: key_file.read_text()}
        supervisor = stack.enter_context(
            contextlib.closing(Supervisor(lambda: str(ours.cluster.address), environment))
        )
        for worker in range(setup.workers):
            supervisor.start(worker)
            supervisor.attend([])
        ours.cluster.wait_for_workers()
        yield ours
