#!/usr/bin/env python3
"""Run lcsud from a checkout: python launch.py --workers 6"""

import sys
from importlib.util import find_spec
from pathlib import Path

NEEDED = ("numpy", "zmq", "msgpack", "psutil", "click", "rich", "threadpoolctl", "scipy", "galois", "xxhash")

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("lcsud needs Python 3.11 or later; type: make run PYTHON=python3.11")
    if missing := [name for name in NEEDED if not find_spec(name)]:
        home = Path(__file__).parent
        sys.exit(f"lcsud needs {', '.join(missing)}; in {home}, type: make run (or: pip install .)")

    from lcsud.cli import main

    main()
