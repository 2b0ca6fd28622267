"""The command with which the user can add a library to the Python that is running."""

import shlex
import shutil
import sys
from pathlib import Path


def pip_install(*arguments: str) -> str:
    """The shell's own pip may belong to another Python, as when launch.py has found .venv by itself."""
    pip = shutil.which("pip")
    is_ours = pip is not None and Path(pip).parent == Path(sys.executable).parent
    return shlex.join([*(["pip"] if is_ours else [sys.executable, "-m", "pip"]), "install", *arguments])


def to_install_extra(extra: str) -> str:
    """An lcsud that runs from its checkout must stay editable, or pip would put a copy in its place."""
    editable = ["-e"] if (Path(__file__).parents[2] / "pyproject.toml").exists() else []
    return f"in lcsud's folder, run: {pip_install(*editable, f'.[{extra}]')}"
