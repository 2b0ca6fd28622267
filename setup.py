"""The compiled kernel. All else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("kernel")

kernel = Extension(
    "lcsud.coding.numbers.arithmetic._kernel",
    sources=sorted(map(str, SOURCES.glob("*.c"))),
    depends=sorted(map(str, SOURCES.glob("*.h"))),
    # At -O2, GCC leaves most of the loops out of vectors.
    extra_compile_args=["-std=gnu11", "-O3", "-g0", "-fno-fast-math", "-fvisibility=hidden", "-pthread"],
    extra_link_args=["-pthread"],
    py_limited_api=True,
    optional=True,  # if it cannot be built, NumPy does its work
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
