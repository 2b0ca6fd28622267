"""Builds the kernel with the address and undefined-behaviour sanitisers, and runs its tests on that.

    python tests/support/checked_kernel.py native | emulated

`emulated` puts SIMDe's plain C in place of the instructions, so that any x86 processor runs them all.
"""

import importlib.util
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
MODULE = "lcsud.coding.numbers.arithmetic._kernel"
WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
SANITISERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def sanitiser_library():
    said = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True, check=True)
    return Path(said.stdout.strip())


def lacking(how):
    if not sanitiser_library().is_absolute():
        return "address sanitiser"
    if how != "native":
        probe = "#include <simde/x86/gfni.h>\n#include <cpuid.h>"
        found = subprocess.run(["gcc", "-E", "-"], input=probe, text=True, capture_output=True, check=False)
        return "SIMDe (Debian: libsimde-dev), or x86 processor" if found.returncode else None
    return None


def build_and_test(how):
    emulation = [] if how == "native" else ["-DEMULATE", "-Wno-psabi"]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "kernel.so")
        command = ["gcc", "-std=gnu11", "-O1", "-g1", "-shared", "-fPIC", "-pthread", *WARNINGS, *SANITISERS]
        command += [*emulation, "-isystem", sysconfig.get_path("include"), "-o", built]
        subprocess.run([*command, *(ROOT / "kernel").glob("*.c")], check=True)
        # Python frees little before it exits.
        preloaded = {"LD_PRELOAD": str(sanitiser_library()), "ASAN_OPTIONS": "detect_leaks=0"}
        command = [sys.executable, __file__, "built", built]
        return subprocess.run(command, env=os.environ | preloaded, check=False).returncode


def run_tests(built):
    import pytest

    spec = importlib.util.spec_from_file_location(MODULE, built)
    sys.modules[MODULE] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    print("instruction sets:", *(name for name, *_ in module.instruction_sets()))
    tests = (ROOT / "tests" / "coding" / name for name in ("test_kernel.py", "test_float_kernel.py"))
    return pytest.main(["-q", "--capture=sys", *map(str, tests)])


if __name__ == "__main__":
    sys.exit(run_tests(sys.argv[2]) if sys.argv[1] == "built" else build_and_test(sys.argv[1]))
