"""The shape of the code. The rules for imports are in `.importlinter`."""

import graphlib
import re
import shutil
import subprocess
import sys

import grimp
import numpy as np
import pytest
from helpers import ROOT, copy_of_the_project
from simulation import Simulation

from lcsud.coding.numbers.arithmetic import Reals
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.tolerance import Tolerance


def lint_imports(folder):
    script = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"
    return subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)


def test_imports_only_go_down():
    done = lint_imports(ROOT)
    assert done.returncode == 0, done.stdout


TRESPASSES = {
    "The project's folders": ("lcsud/streaming/readers.py", "def lazy():\n    import lcsud.files.text"),
    "The mathematics": ("coding/codes/base.py", "if TYPE_CHECKING:\n    import lcsud.coding.schemes.plans"),
    "The master": ("master/core/core.py", "import lcsud.master.shell.inbox"),
    "The master's core": ("master/core/pieces/sweeps.py", "import lcsud.master.core.rounds.tasks"),
    "The core and the mathematics do no I/O": ("coding/layout/flow.py", "import time"),
    "The core has no NumPy of its own": ("master/core/rounds/round.py", "import numpy"),
    "Nothing is pickled": ("protocol/frames.py", "import pickle"),
}


def test_every_rule_notices_an_import_that_breaks_it(tmp_path):
    copy = copy_of_the_project(tmp_path)
    shutil.copy(ROOT / ".importlinter", copy)
    for path, lines in TRESPASSES.values():
        (copy / path).write_text(f"{(copy / path).read_text()}\n{lines}\n")
    said = lint_imports(copy).stdout
    assert set(re.findall(r"^(.*) BROKEN", said, re.MULTILINE)) == TRESPASSES.keys()
    assert " 0 kept" in said


def test_no_modules_import_each_other():
    """The package itself is left out, as it only offers the public names."""
    graph = grimp.build_graph("lcsud", cache_dir=None)
    imports = {
        module: graph.find_modules_directly_imported_by(module) for module in graph.modules - {"lcsud"}
    }
    assert "lcsud.stored" in imports["lcsud.cluster"], "a lazy import must be seen"
    graphlib.TopologicalSorter(imports).prepare()


@pytest.mark.parametrize(
    ("scheme", "transposed"), [(1, False), (2, True), ("dual2", False), ("bicec", False)]
)
def test_the_core_leaves_arithmetic_to_jobs(monkeypatch, scheme, transposed):
    """Through a placement, a round, a loss and an audit."""
    calls, is_in_core = [], [False]

    def watched(function):
        return lambda *given: calls.append(is_in_core[0]) or function(*given)

    def handle(event, now):
        is_in_core[0] = True
        commands = real_handle(event, now)
        is_in_core[0] = False
        return commands

    for name in ("product", "mix_into", "add_to", "agree"):
        monkeypatch.setattr(Reals, name, watched(getattr(Reals, name)))
    monkeypatch.setattr(Floats, "convert", watched(Floats.convert))
    simulation = Simulation(6, Tolerance(2, 0, 1), respawn=True)
    real_handle, simulation.core.handle = simulation.core.handle, handle
    stored = simulation.place(np.random.default_rng(0).normal(size=(60, 60)), scheme=scheme)
    for worker in (1, 2, 3):
        simulation.workers[worker].lies = True
    _, report = simulation.multiply(stored, np.ones((60, 12)), transposed=transposed)
    assert report.rejected and calls and not any(calls)


def test_there_is_one_door_into_the_core():
    graph = grimp.build_graph("lcsud", cache_dir=None)
    users = graph.find_modules_that_directly_import("lcsud.master.core.core")
    assert users == {"lcsud.master.shell.loop", "lcsud.master.core.invariants"}
    used = re.findall(r"self\._core\.(\w+)", (ROOT / "master" / "shell" / "loop.py").read_text())
    assert set(used) == {"handle", "alarm_at"}
