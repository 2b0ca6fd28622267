"""FFLAS-FFPACK, where it is installed. It is a library of C++ headers, so fflas.cpp is compiled here."""

import ctypes
import logging
import os
import shlex
import subprocess
import tempfile
import weakref
from pathlib import Path

import numpy as np

from lcsud.coding.numbers.arithmetic import Array

log = logging.getLogger("lcsud")

_AS_LIBRARY = ("-O2", "-march=native", "-shared", "-fPIC")


def load() -> ctypes.CDLL | None:
    try:
        flags = _output("pkg-config", "--cflags", "--libs", "fflas-ffpack")
    except (OSError, subprocess.CalledProcessError):
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, built = str(Path(__file__).with_suffix(".cpp")), str(Path(folder, "fflas.so"))
        compiler = shlex.split(os.environ.get("CXX", "c++"))
        try:
            _output(*compiler, *_AS_LIBRARY, source, "-o", built, *shlex.split(flags))
            library = ctypes.CDLL(built)
        except (OSError, subprocess.CalledProcessError):
            log.warning(
                "FFLAS-FFPACK is left out, as nothing could be built on it; see to its C++ compiler and BLAS"
            )
            return None
    library.prepare.restype = ctypes.c_void_p
    return library


class Product:
    """Of two square int64 matrices in C order, which are converted beforehand."""

    def __init__(self, library: ctypes.CDLL, prime: int, A: Array, B: Array) -> None:
        self._library, self._prime, self._shape = library, prime, A.shape
        sizes = ctypes.c_int64(prime), ctypes.c_size_t(len(A))
        self._job = ctypes.c_void_p(library.prepare(*sizes, A.ctypes, B.ctypes))
        weakref.finalize(self, library.discard, self._job)

    def __call__(self) -> None:
        self._library.multiply(self._job)

    def result(self) -> Array:
        out = np.empty(self._shape, np.int64)
        self._library.read_product(self._job, out.ctypes)
        return out % self._prime


def _output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
