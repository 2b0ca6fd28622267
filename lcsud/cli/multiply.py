"""lcsud multiply"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from lcsud.cli import options
from lcsud.cli.output import Output
from lcsud.cli.text_options import text_options, text_options_for
from lcsud.coding.arithmetic import Array
from lcsud.coding.domains.floats import require_finite
from lcsud.coding.domains.residues import require_integers
from lcsud.coding.errors import InputError
from lcsud.files import writing
from lcsud.files.reading import locate, read_matrix
from lcsud.inputs import INTEGER, REAL

_STDOUT = Path("-")


@click.command()
@click.argument("a_file", metavar="A")
@click.argument("b_files", metavar="B...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "targets",
    metavar="FILE",
    multiple=True,
    required=True,
    help="Where to write, or - for CSV on stdout. For several B: one -o each, one .npz, "
    "a folder, or a name in which {} stands for each B's.",
)
@click.option("--scheme", type=options.scheme_choice, default="2", show_default=True)
@options.placement_option
@options.field_option(None)
@options.cluster_options
@text_options
@options.json_option
def multiply(
    a_file: str,
    b_files: Sequence[str],
    targets: Sequence[str],
    scheme: str,
    placement: str | None,
    field: Any,
    setup: options.ClusterOptions,
    output: Output,
    **text: Any,
) -> None:
    """Multiply the matrix in file A by the one in each file B.

    Files may be .npy, .npz (FILE.npz:NAME picks an array), Matrix Market, CSV or TSV, gzipped or
    not. Integers give the exact integer product. An option for text files applies to all of them,
    or to one if it is written FILE=VALUE.
    """
    names = list(dict.fromkeys([a_file, *b_files]))
    paths = _destinations(targets, b_files, names, output)
    reading = text_options_for(names, text)
    matrices = {}
    with output.progress() as step:
        for name in names:
            step(f"reading {name}")
            matrices[name] = _in_field(name, read_matrix(name, reading[name], output.note), field)
    A = matrices[a_file]
    _require_shapes(a_file, b_files, matrices)
    columns = max(1, *(matrices[name].shape[1] if matrices[name].ndim == 2 else 1 for name in b_files))
    with setup.start([scheme], output) as cluster, output.progress() as step:
        step(f"placing {a_file}")
        modulus = None if field in (REAL, INTEGER) else field
        stored = cluster.place(A, scheme=scheme, field=modulus, placement=placement, columns=columns)
        pending: dict[str, Array] = {}
        for index, (name, path) in enumerate(zip(b_files, paths, strict=True), 1):
            step(f"multiplying by {name} ({index} of {len(b_files)})")
            product = pending[_stem(name) if paths.count(path) > 1 else "C"] = np.asarray(
                stored @ matrices[name]
            )
            if path not in paths[index:]:
                step(f"writing {path}")
                if path == _STDOUT:
                    writing.write_table(sys.stdout.buffer, product)
                else:
                    writing.write_matrices(path, pending)
                    output.say(
                        f"wrote {path}: " + ", ".join(f"{_size(m)} {m.dtype}" for m in pending.values())
                    )
                pending = {}
            report = stored.last_round
            assert report
            facts = {"shape": product.shape, "dtype": str(product.dtype), "error_bound": report.error_bound}
            output.event("product", input=name, output=str(path), seconds=report.seconds, **facts)


def _destinations(
    targets: Sequence[str], b_files: Sequence[str], inputs: list[str], output: Output
) -> list[Path]:
    """One for each B, all checked before any work is done."""
    paths = [Path(target) for target in targets]
    if paths == [_STDOUT] and len(b_files) == 1 and not output.as_json:
        return paths
    if _STDOUT in paths:
        raise InputError("-o - takes one B and no --json; name a file instead")
    archive = len(paths) == 1 and paths[0].suffix.lower() == ".npz" and "{}" not in targets[0]
    if len(paths) == 1 and paths[0].is_dir():
        paths = [paths[0] / f"{_stem(name)}.npy" for name in b_files]
    elif archive or (len(paths) == 1 and "{}" in targets[0]):
        paths = [Path(targets[0].replace("{}", _stem(name))) for name in b_files]
    if len(paths) != len(b_files):
        raise InputError(
            f"there are {len(b_files)} B files and {len(paths)} outputs; give one -o for each, "
            "or one .npz, a folder, or a name with {} in it"
        )
    if len({_stem(name) for name in b_files} if archive else {path.resolve() for path in paths}) < len(paths):
        raise InputError("two products would be written under one name; give each B its own -o")
    sources = [locate(name).path for name in inputs]
    for path in paths:
        writing.format_of(path)
        writing.require_writable(path)
        if path.exists() and any(source.exists() and source.samefile(path) for source in sources):
            raise InputError(f"writing {path} would overwrite an input; choose another name")
    return paths


def _in_field(name: str, matrix: Array, field: Any) -> Array:
    """Bad entries are refused here, by the file's name and before any worker is started."""
    entries = matrix.reshape(len(matrix), 1) if matrix.ndim == 1 else matrix
    if entries.ndim == 2:
        (require_finite if field in (None, REAL) else require_integers)(name, entries)
    if field == REAL and matrix.dtype.kind not in "fc":
        try:
            return matrix.astype(np.float64)
        except OverflowError:
            raise InputError(f"{name} has an integer too large for a float; use a prime --field") from None
    return matrix.real.astype(np.int64) if field == INTEGER and matrix.dtype.kind in "fc" else matrix


def _require_shapes(a_file: str, b_files: Sequence[str], matrices: dict[str, Array]) -> None:
    A = matrices[a_file]
    if A.ndim != 2:
        raise InputError(f"{a_file} has shape {A.shape}; A must be a matrix")
    for name in b_files:
        B = matrices[name]
        if B.ndim not in (1, 2) or len(B) != A.shape[1]:
            raise InputError(
                f"the shapes do not match: {a_file} is {_size(A)} and {name} is {_size(B)}; "
                f"B must be a matrix or vector with {A.shape[1]} rows"
            )


def _size(matrix: Array) -> str:
    return "×".join(map(str, matrix.shape)) or "a single number"


def _stem(name: str) -> str:
    path, member = locate(name)
    return Path(member).name if member else Path(path.name.removesuffix(".gz")).stem
