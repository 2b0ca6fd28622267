"""lcsud multiply"""

import contextlib
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click
import numpy as np

from lcsud.cli import options
from lcsud.cli.cluster_options import ClusterOptions, cluster_options
from lcsud.cli.operands import Product, in_field, is_taken_as_floats, multiply_in_slabs, rounds_anyway
from lcsud.cli.output import Output
from lcsud.cli.text_options import open_file, text_options, text_options_for
from lcsud.client.choosing import READERS, is_read_by_workers
from lcsud.client.slabs import Operand
from lcsud.coding.errors import InputError
from lcsud.coding.layout.arrangement import Arrangement
from lcsud.coding.numbers.entries import Entries
from lcsud.coding.schemes import require_transposable
from lcsud.files import writing
from lcsud.files.containers import plain_name
from lcsud.files.isolation import Isolation
from lcsud.files.names import locate, shown
from lcsud.files.writing import Matrix
from lcsud.inputs.arrays import INTEGER, REAL, float_type, require_matrix
from lcsud.inputs.labels import Labels, Matching, Names, Undecoded, are_the_labels
from lcsud.streaming.urls import is_url

if TYPE_CHECKING:
    from lcsud.stored import StoredMatrix

_STDOUT = Path("-")


class _Input(NamedTuple):
    name: str
    matrix: Operand
    labels: Labels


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
@click.option("--transpose", is_flag=True, help="Multiply by the transpose of A.")
@click.option("--by-position", is_flag=True, help="Ignore labels, rather than match B's rows to A by them.")
@options.dtype_option
@click.option("--scheme", type=click.Choice(options.SCHEME_NAMES), default="2", help=options.SCHEME_HELP)
@click.option(
    "--read-by",
    type=click.Choice(READERS),
    help="Who reads A.  [default: the master, but workers on other hosts read a remote URL]",
)
@options.arrangement_options()
@options.cancel_option
@options.field_option(None)
@cluster_options
@text_options
@options.json_option
def multiply(
    a_file: str,
    b_files: Sequence[str],
    targets: Sequence[str],
    transpose: bool,
    by_position: bool,
    dtype: str | None,
    scheme: str,
    read_by: str | None,
    arrangement: Arrangement,
    cancel: bool,
    field: Any,
    setup: ClusterOptions,
    output: Output,
    **text: Any,
) -> None:
    """Multiply the matrix in file A by the one in each file B.

    Files may be .npy, .npz, HDF5, Zarr, MATLAB, Matrix Market, Harwell-Boeing, LinBox's SMS, CSV or TSV,
    or with --format, lists of edges or triplets. They may be compressed or in an archive. FILE:NAME picks one
    of several arrays or files. A or B may be a URL. A plain .npy, HDF5 or Zarr file is read in slabs, and may
    be larger than memory. A sparse file stays sparse. Integers give the exact integer product. An option for
    text files applies to all of them (--format and the options for it, to A), or to one if it is written
    FILE=VALUE.
    """
    names = list(dict.fromkeys([a_file, *b_files]))
    paths = _destinations(targets, b_files, names, output)
    reading = text_options_for(names, text)
    if transpose:
        require_transposable(scheme)
    options.require_floats_or_field(dtype, field)
    inputs, isolation = {}, Isolation(setup.timeout)
    with output.progress() as step:
        for name in names:
            step(f"reading {shown(name)}")
            for_workers = name == a_file and read_by == "workers"
            matrix, labels = open_file(name, reading[name], output, isolation, for_workers)
            if name == a_file and is_taken_as_floats(matrix, field):
                dtype = dtype or "float64"
            else:
                matrix = in_field(shown(name), matrix, field, check_now=name in b_files)
            inputs[name] = _Input(shown(name), matrix, labels)
        a, bs = inputs[a_file], [inputs[name] for name in b_files]
        _require_shapes(a, bs, transpose)
        orders = [None if by_position else _order(a, b, transpose, output) for b in bs]
        A, Bs = a.matrix, [b.matrix for b in bs]
        float_type(dtype, A.dtype, field=None)
        may_read_a = not is_read_by_workers(A, read_by, bool(setup.listen or setup.dask))
        as_floats = not dtype and field is None and rounds_anyway(A, Bs, may_read_a)
    with setup.start([scheme], arrangement, output) as cluster, contextlib.ExitStack() as spools:
        with contextlib.nullcontext() if output.animated else output.progress(f"placing {a.name}"):
            stored = cluster.place(
                A,
                scheme=scheme,
                field=None if field in (REAL, INTEGER) else field,
                cancel_spare=cancel,
                columns=max(1, *(B.shape[1] if B.ndim == 2 else 1 for B in Bs)),
                dtype="float64" if as_floats else dtype,
                progress=output.animated,
                read_by=read_by,
                **arrangement.arguments(),
            )
        from lcsud.stored import client_of  # SciPy is slow to import, and the command might have been refused

        _report_pieces(a.name, isinstance(A, Entries), stored, output)
        pending: dict[str, Matrix] = {}
        for index, ((name, B, _), order, path) in enumerate(zip(bs, orders, paths, strict=True), 1):
            with output.progress(f"multiplying by {name} ({index} of {len(b_files)})"):
                product = multiply_in_slabs(
                    client_of(stored),
                    transpose,
                    B,
                    order=order,
                    dtype=np.result_type(A.dtype, B.dtype) if as_floats else None,
                    folder=None if path == _STDOUT else path.resolve().parent,
                    spools=spools,
                )
            pending[_stem(name) if paths.count(path) > 1 else "C"] = product.matrix
            if path not in paths[index:]:
                _write(path, pending, output)
                pending = {}
                spools.close()
            _report(name, path, product, output)


def _report_pieces(name: str, is_listed: bool, stored: "StoredMatrix", output: Output) -> None:
    if is_listed:
        held = sum(stored.storage.values())
        output.event("placed", input=name, scheme=stored.scheme, sparse=stored.sparse, storage=held)
        sparse, dense = (
            f"sparse pieces, {held:,} entries in all",
            "dense pieces, which are faster with so many entries",
        )
        kind = sparse if stored.sparse else dense
        output.note(f"{name}: scheme {stored.scheme} holds it in {kind}")


def _write(path: Path, matrices: dict[str, Matrix], output: Output) -> None:
    if path == _STDOUT:
        [matrix] = matrices.values()
        writing.write_table(sys.stdout.buffer, matrix)
    else:
        with output.progress(f"writing {path}"):
            writing.write_matrices(path, matrices)
        output.say(f"wrote {path}: " + ", ".join(f"{_size(m)} {m.dtype}" for m in matrices.values()))


def _report(name: str, path: Path, product: Product, output: Output) -> None:
    matrix = product.matrix
    facts = {"shape": matrix.shape, "dtype": str(matrix.dtype), "error_bound": product.error_bound}
    output.event("product", input=name, output=str(path), seconds=product.seconds, **facts)


def _destinations(
    targets: Sequence[str], b_files: Sequence[str], inputs: list[str], output: Output
) -> list[Path]:
    """One for each B, all checked before any work is done."""
    if urls := list(filter(is_url, targets)):
        raise InputError(f"-o cannot write to the URL {shown(urls[0])}", "name a local file, and upload that")
    paths = [Path(target) for target in targets]
    if paths == [_STDOUT] and len(b_files) == 1 and not output.as_json:
        return paths
    if _STDOUT in paths:
        raise InputError("-o - takes one B and no --json", "name a file instead")
    archive = len(paths) == 1 and paths[0].suffix.lower() == ".npz" and "{}" not in targets[0]
    if len(paths) == 1 and paths[0].is_dir() and paths[0].suffix.lower() != ".zarr":
        paths = [paths[0] / f"{_stem(name)}.npy" for name in b_files]
    elif archive or (len(paths) == 1 and "{}" in targets[0]):
        paths = [Path(targets[0].replace("{}", _stem(name))) for name in b_files]
    if len(paths) != len(b_files):
        raise InputError(
            f"there are {len(b_files)} B files and {len(paths)} outputs",
            "give one -o for each, or one .npz, a folder, or a name with {} in it",
        )
    if len({_stem(name) for name in b_files} if archive else {path.resolve() for path in paths}) < len(paths):
        raise InputError("two products would be written under one name", "give each B its own -o")
    sources = [locate(name)[0] for name in inputs]
    for path in paths:
        writing.format_of(path)
        writing.require_writable(path)
        if path.exists() and any(source.exists() and source.samefile(path) for source in sources):
            raise InputError(f"writing {path} would overwrite an input", "choose another name")
        if any(source.resolve() in path.resolve().parents for source in sources):
            raise InputError(f"{path} lies inside an input", "choose another folder")
    return paths


def _require_shapes(a: _Input, bs: Sequence[_Input], transpose: bool) -> None:
    A = a.matrix
    require_matrix(a.name, A.shape)
    inner = A.shape[0 if transpose else 1]
    for name, B, _ in bs:
        if B.ndim not in (1, 2) or len(B) != inner:
            may_be_listed = isinstance(A, np.ndarray) and A.shape[1] in (2, 3) and len(A) > 3
            raise InputError(
                f"the shapes do not match: {a.name} is {_size(A)} and {name} is {_size(B)}",
                f"{'with --transpose, ' if transpose else ''}B must be a matrix or vector with {inner} rows"
                + (f". If {a.name} lists edges or triplets, pass --format" if may_be_listed else ""),
            )


def _order(a: _Input, b: _Input, transpose: bool, output: Output) -> list[int] | None:
    """Of B's rows, if they have A's labels in another order."""
    matching = Matching.of_product(a.name, b.name, transpose, "pass --by-position", output.note)
    if _begins_with(a.labels.rows if transpose else a.labels.columns, b.matrix, b.labels):
        raise InputError(
            f"the first column of {b.name} holds the labels of {matching.wanted}",
            f"pass --skip-columns {shlex.quote(b.name)}=1 if it labels the rows, "
            "or --by-position if it is data",
        )
    if order := matching.order_for(a.labels, b.labels):
        output.note(f"{matching.given} are in another order than {matching.wanted}, and are matched by name")
    return order or None


def _begins_with(names: Names | Undecoded | None, B: Operand, own: Labels) -> bool:
    """Whether B is a table whose first column, though read as numbers, holds those names."""
    if not isinstance(B, np.ndarray) or B.ndim != 2 or own.columns is None or own.rows is not None:
        return False
    return B.shape[1] > 1 and are_the_labels(B[:, 0].tolist(), names)


def _size(matrix: Operand) -> str:
    return "×".join(map(str, matrix.shape)) or "a single number"


def _stem(name: str) -> str:
    path, member = locate(shown(name))
    return Path(member.rpartition(":")[2]).name if member else Path(plain_name(path.name)).stem
