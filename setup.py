"""The compiled kernel. All else is in pyproject.toml."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("kernel")
# One build serves every Python from 3.11 on, except the free-threaded ones, which have no stable interface.
IS_STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernel = Extension(
    "lcsud.coding.numbers.arithmetic._kernel",
    sources=sorted(map(str, SOURCES.glob("*.c"))),
    depends=sorted(map(str, SOURCES.glob("*.h"))),
    # At -O2, GCC leaves most of the loops out of vectors.
    extra_compile_args=["-std=gnu11", "-O3", "-g0", "-fno-fast-math", "-fvisibility=hidden", "-pthread"],
    extra_link_args=["-pthread"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE else [],
    py_limited_api=IS_STABLE,
    optional=True,  # if it cannot be built, NumPy does its work
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_STABLE else {})
