"""Builds the kernel with the address and undefined-behaviour sanitisers, and runs its tests on that.

    python tests/support/checked_kernel.py native | emulated | quick

`emulated` puts SIMDe's plain C in place of the instructions, so that any x86 processor runs them all.
`quick` emulates too, but leaves out the sanitisers, and tests only AVX-512.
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
    if how != "quick" and not sanitiser_library().is_absolute():
        return "address sanitiser"
    if how != "native":
        probe = "#include <simde/x86/gfni.h>\n#include <cpuid.h>"
        found = subprocess.run(["gcc", "-E", "-"], input=probe, text=True, capture_output=True, check=False)
        return "SIMDe (Debian: libsimde-dev), or x86 processor" if found.returncode else None
    return None


def build_and_test(how):
    emulation = [] if how == "native" else ["-DEMULATE", "-Wno-psabi"]
    sanitisers = [] if how == "quick" else ["-g1", *SANITISERS]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "kernel.so")
        command = ["gcc", "-std=gnu11", "-O1", "-shared", "-fPIC", "-pthread", *WARNINGS, *sanitisers]
        command += [*emulation, "-isystem", sysconfig.get_path("include"), "-o", built]
        subprocess.run([*command, *(ROOT / "kernel").glob("*.c")], check=True)
        # Python frees little before it exits.
        preloaded = {"LD_PRELOAD": str(sanitiser_library()), "ASAN_OPTIONS": "detect_leaks=0"}
        environment = os.environ | (preloaded if sanitisers else {})
        return subprocess.run([sys.executable, __file__, how, built], env=environment, check=False).returncode


def run_tests(how, built):
    import pytest

    spec = importlib.util.spec_from_file_location(MODULE, built)
    sys.modules[MODULE] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    print("instruction sets:", *(name for name, *_ in module.instruction_sets()))
    selection = ["-k", "avx512"] if how == "quick" else []
    return pytest.main(["-q", "--capture=sys", *selection, str(ROOT / "tests" / "coding" / "test_kernel.py")])


if __name__ == "__main__":
    sys.exit(run_tests(*sys.argv[1:]) if sys.argv[2:] else build_and_test(sys.argv[1]))
