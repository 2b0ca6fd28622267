"""lcsud worker"""

import secrets
import sys
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from lcsud.cli.parsed import SECONDS
from lcsud.coding.errors import ClusterError, InputError
from lcsud.coding.numbers.arithmetic import kernel
from lcsud.host.environment import threads_for_each
from lcsud.host.memory import tune_heap
from lcsud.protocol.keys import DEFAULT_FILE, ENVIRONMENT_VARIABLE
from lcsud.protocol.messages import NO_MASTER
from lcsud.protocol.sockets import require_tcp
from lcsud.worker.service import Service
from lcsud.worker.terms import USUAL_TERMS, Terms


@click.command()
@click.option(
    "--connect", metavar="tcp://HOST:PORT", required=True, help="The address that the master listens on."
)
@click.option(
    "--key-file",
    type=click.Path(path_type=Path),
    help=f"The key that the master wrote.  [default: ${ENVIRONMENT_VARIABLE}, else {DEFAULT_FILE}]",
)
@click.option(
    "--patience",
    type=SECONDS,
    default=USUAL_TERMS.patience,
    help="Leave after this long without a master, and free pieces that no master claims for this long.",
)
@click.option(
    "--stay", is_flag=True, help="When the master closes, keep named matrices and wait for the next."
)
@click.option(
    "--grace",
    type=SECONDS,
    default=USUAL_TERMS.grace,
    help="After SIGTERM, work on until the others can do without this worker, for at most this long.",
)
@click.option("--threads", type=click.IntRange(1), help="For products.  [default: all cores, within any cap]")
def worker(
    connect: str, key_file: Path | None, patience: float, stay: bool, grace: float, threads: int | None
) -> None:
    """Join a master on another host.

    The worker waits for its key file and its master, reconnects after a broken link, and leaves when its
    master closes. SIGTERM makes it leave cleanly, and a second one ends any --grace.
    """
    if require_tcp("--connect", connect) in ("*", "0.0.0.0", "[::]") or connect.endswith((":*", ":0")):
        raise InputError(f"--connect needs the master's own host and port, not {connect}")

    def report(news: str) -> None:
        print(f"lcsud: {news}", file=sys.stderr, flush=True)

    tune_heap()
    kernel.in_use()  # so that a wrong choice of one is refused before the worker joins
    kernel.threads.set(threads or threads_for_each(1))
    terms = Terms(patience=patience, stays=stay, grace=grace, report=report)
    with threadpool_limits(kernel.threads.get()):
        ending = Service(connect, secrets.token_hex(8), terms, key_file).run()
    if ending.status not in (0, NO_MASTER):
        raise ClusterError(ending.reason)
    report(f"leaving: {ending.reason}")
