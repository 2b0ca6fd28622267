#!/usr/bin/env python3
"""Run lcsud from a checkout: python launch.py --workers 6

If this Python cannot run lcsud, the one that `make run` put in .venv takes over.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

NEEDED = "numpy scipy zmq msgpack psutil click rich threadpoolctl galois narwhals xxhash"
HOME = Path(__file__).resolve().parent
OWN_PYTHON = HOME / ".venv" / "bin" / "python"


def why_unusable() -> str:
    """What is wrong with this Python, and how to mend it. It is empty if nothing is."""
    if sys.version_info < (3, 11):  # noqa: UP036
        return f"lcsud needs Python 3.11 or later; in {HOME}, type: make run PYTHON=python3.11"
    if missing := [name for name in NEEDED.split() if not find_spec(name)]:
        return f"lcsud needs {', '.join(missing)}; in {HOME}, type: make run (or: pip install .)"
    return ""


if __name__ == "__main__":
    if problem := why_unusable():
        if OWN_PYTHON.exists() and Path(sys.executable) != OWN_PYTHON:
            os.execv(OWN_PYTHON, [OWN_PYTHON, *sys.argv])
        sys.exit(problem)

    from lcsud.cli import main

    main()
