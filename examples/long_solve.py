"""A long solve that saves its own iterate, so that it can be killed and go on.

    python long_solve.py tcp://HOST:PORT

That solves for A.npy and b.npy in this folder, on workers that join the address. Without an address, it makes
up a problem and starts six workers here. It then kills the solve, and starts it again.

lcsud keeps A on the workers. The iterate is the program's own, and so is the job of saving it.
"""

import argparse
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lcsud

WORKERS, SAVE_EVERY = 6, 50
MATRIX, RIGHT_SIDE, SAVED = Path("A.npy"), Path("b.npy"), Path("iterate.npz")


def solve(address):
    """Least squares, by conjugate gradients on AᵀA·x = Aᵀb."""
    with lcsud.Cluster(WORKERS, listen=address, timeout=600) as cluster:
        A = cluster.place(MATRIX, scheme="systematic", read_by="workers", name="A")
        target = A.T @ np.load(RIGHT_SIDE)
        step, x, residual, direction = 0, np.zeros_like(target), target, target
        if SAVED.exists():
            step, x, residual, direction = np.load(SAVED).values()
        print(f"from step {step}, with {cluster.status().sent / 1e6:.1f} MB sent so far", flush=True)
        while np.linalg.norm(residual) > 1e-12 * np.linalg.norm(target):
            product, before = A.gram @ direction, residual @ residual
            length = before / (direction @ product)
            x, residual = x + length * direction, residual - length * product
            direction, step = residual + (residual @ residual) / before * direction, step + 1
            if step % SAVE_EVERY == 0:
                np.savez(draft := SAVED.with_name("draft.npz"), step, x, residual, direction)
                draft.replace(SAVED)  # so that a kill never leaves half a file
        np.save("x.npy", x)
        SAVED.unlink(missing_ok=True)
        A.release()
        print(f"solved in {step} steps")


def demonstrate():
    rng = np.random.default_rng(0)
    np.save(MATRIX, A := rng.standard_normal((20_000, 400)) * np.geomspace(1, 100, 400))
    np.save(RIGHT_SIDE, b := rng.standard_normal(len(A)))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with contextlib.ExitStack() as stack:

        def start(*arguments, **options):
            process = stack.enter_context(subprocess.Popen([sys.executable, *arguments], **options))
            stack.callback(process.kill)
            return process

        for _ in range(WORKERS):
            start(
                "-m",
                "lcsud",
                "worker",
                "--connect",
                address,
                "--stay",
                "--threads",
                "1",
                stderr=subprocess.DEVNULL,
            )
        master = start(__file__, address)
        while master.poll() is None and not (SAVED.exists() and np.load(SAVED)["arr_0"] >= 4 * SAVE_EVERY):
            time.sleep(0.01)
        master.kill()
        master.wait()
        print("the master was killed with SIGKILL, and is started again", flush=True)
        start(__file__, address).wait()
    expected, *_ = np.linalg.lstsq(A, b)
    print("NumPy agrees:", np.allclose(np.load("x.npy"), expected))


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("address", nargs="?")
if address := parser.parse_args().address:
    solve(address)
else:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        demonstrate()
