"""Making and reading the content of matrix files."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from functools import partial

import h5py
import numpy as np
import zarr

from lcsud.coding.errors import Option, worded
from lcsud.coding.numbers.entries import Entries
from lcsud.files.reading import open_matrix
from lcsud.inputs.sparse import made_dense

SYMMETRIC_BOEING = """\
1SYMMETRIC, WITH FIELDS THAT TOUCH                                      SAMPLE
             4             1             1             2             0
RSA                        3             3             4             0
(4I1)           (4I1)           (1P,3D10.3)
1345
1323
 1.500D+00-2.000D-01 3.000D+02
-4.000-102
"""


def read_matrix(name, options, note, isolation=None):
    matrix, _ = open_matrix(name, options, note, partial(worded, spell=Option.as_flag), isolation)
    if isinstance(matrix, Entries):
        return made_dense(name, matrix.tidied())
    return matrix if isinstance(matrix, np.ndarray) else matrix[:, :]


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def zipped(files):
    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return whole.getvalue()


def tarred(files):
    whole = io.BytesIO()
    with tarfile.open(fileobj=whole, mode="w") as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return whole.getvalue()


PACKINGS = {
    "gz": lambda content: gzip.compress(content, mtime=0),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"README": b"Read me", "__MACOSX/._m": b"\0", "m": content}),
    "tar.gz": lambda content: gzip.compress(tarred({"./data/m": content}), mtime=0),
    "tar.xz": lambda content: lzma.compress(tarred({"m.bz2": bz2.compress(content)})),
}


def saved_in_slabs(folder, kind, matrix):
    """As npy, h5 or zarr, which are the formats that are never read whole. Returns the path."""
    path = folder / f"a.{kind}"
    if kind == "npy":
        np.save(path, matrix)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset(
                "group/a", data=matrix, chunks=(16, min(7, matrix.shape[1])), compression="gzip"
            )
    else:
        zarr.create_array(path, data=matrix, chunks=(25, 11))
    return path
