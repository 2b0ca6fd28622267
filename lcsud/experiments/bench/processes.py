"""Processes as the system sees them: their memory and their time, and measuring in a new one.

Run as a module, this is that new process. See `probe`.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

import psutil

from lcsud.coding.errors import ClusterError
from lcsud.host.environment import worker_environment


def command_for(module: str, *arguments: str) -> list[str]:
    """That runs another module of this package."""
    return [sys.executable, "-P", "-m", f"{__package__}.{module}", *arguments]


def probe(measure: Callable[..., dict[str, float]], *arguments: str | int) -> dict[str, float]:
    """Measure in a process of its own, whose peak memory nothing else has raised."""
    command = command_for("processes", json.dumps([measure.__module__, measure.__name__, arguments]))
    environment = {
        name: value for name, value in worker_environment(1).items() if not name.startswith("MALLOC")
    }
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise ClusterError(f"a probe failed: {done.stderr.strip().splitlines()[-1:]}")
    return dict(json.loads(done.stdout))


def send_signal(pid: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def processor_time(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def resident(pids: Iterable[int]) -> int:
    return sum(psutil.Process(pid).memory_info().rss for pid in pids)


def peak_memory(pid: int) -> int:
    """The most that a process has had resident, where the system says; else what it has now."""
    with contextlib.suppress(OSError, StopIteration):
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        return 1024 * int(next(line for line in lines if line.startswith("VmHWM")).split()[1])
    with contextlib.suppress(psutil.Error):
        return resident([pid])
    return 0


def reset_peak_memory(pid: int) -> None:
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/clear_refs").write_text("5")


def watch_memory(*pids: int) -> Callable[[], int]:
    """Returns a function that says how far their peaks have risen above what they have now."""
    for pid in pids:
        reset_peak_memory(pid)
    before = resident(pids)
    return lambda: sum(map(peak_memory, pids)) - before


if __name__ == "__main__":
    module, function, arguments = json.loads(sys.argv[1])
    print(json.dumps(getattr(import_module(module), function)(*arguments)))
