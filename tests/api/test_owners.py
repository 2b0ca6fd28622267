"""The rule for inputs: the product is that of the owning library's reading, or a refusal names a remedy."""

import contextlib
import re
from collections import Counter
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import slow
from owners import WRITERS, Draw, by_a_frame, by_netcdf4, by_xarray

import lcsud
from lcsud.coding.tuning import Tuning

TUNING = Tuning(slab_bytes=40, linger_seconds=0.3)

pytestmark = pytest.mark.filterwarnings("ignore")


def require_product(stored, written, matrix, draw):
    """On either axis, by a vector that has any labels in another order."""
    axis = draw.one(0, 1)
    x = draw.rng.integers(-9, 9, size=matrix.shape[axis])
    operand, order = x, draw.rng.permutation(len(x))
    if axis in written.labels and draw.maybe(0.8):
        operand = pd.Series(x, written.labels[axis]).iloc[order]
        if written.axes and draw.maybe():
            operand = xr.DataArray(operand.rename_axis(written.axes[axis]))
    exact = matrix.astype(object)
    expected, found = (
        (exact if axis else exact.T) @ x.astype(object),
        (stored if axis else stored.T) @ operand,
    )
    if found.dtype.kind == "i" and matrix.dtype.kind != "f" and not isinstance(matrix.flat[0], float):
        assert found.tolist() == expected.tolist()
    else:
        assert not all(isinstance(entry, int) for entry in exact.flat), "integers must stay exact"
        np.testing.assert_allclose(
            found,
            expected.astype(complex),
            atol=1e-2 * abs(matrix).max() if found.itemsize < 8 else 1e-6 * abs(matrix).max(),
        )
    if written.axes and len(set(matrix.shape)) == 1:
        with pytest.raises(lcsud.InputError, match="transpose that matrix"):
            stored @ xr.DataArray(x, dims=written.axes[0])


def followed(remedy, given):
    """What its first line of Python gives, if it has one that stands by itself."""
    line = next(iter(re.findall("`(.*?)`", remedy)), "path")
    if re.search(r"\bpath\b[,)]|^path$|\.gz|'a'", line):
        return None
    libraries = re.findall(r"\b(xarray|zarr|numpy|narwhals|anndata|h5py|pyarrow)\.", line)
    return eval(line, {"A": given, **{name: import_module(name) for name in libraries}})


def hold_to_the_rule(cluster, written, draw):
    has_gaps = np.ma.is_masked(written.reading)
    try:
        stored = cluster.place(written.given, copy=draw.one(None, True, False))
        assert not has_gaps, "a missing entry was placed"
        require_product(stored, written, written.reading.data, draw)
    except lcsud.Error as error:
        assert (has_gaps or written.may_be_refused) and error.remedy, error
        mended = followed(str(error.remedy), written.given)
        if (
            mended is not None
            and "leave that column out" not in str(error)
            and not (has_gaps and "decode it" in str(error))
        ):
            require_product(cluster.place(mended), written, written.reading.filled(0) / 1, draw)
            return "mended"
        return "refused"
    return "multiplied"


@pytest.mark.parametrize("seeds", [range(8), *slow(range(8, 100))], ids=["few", "many"])
@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_the_product_is_the_owners_or_the_refusal_names_a_remedy(cluster, tmp_path, write, seeds):
    outcomes = Counter()
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        with contextlib.ExitStack() as closing:
            try:
                if written := write(draw := Draw(seed, folder, closing)):
                    outcomes[hold_to_the_rule(cluster, written, draw)] += 1
            except BaseException as error:
                error.add_note(f"with the seed {seed}")
                raise
    assert outcomes["multiplied"] or outcomes["mended"]
    if len(seeds) > 50 and write in (by_netcdf4, by_xarray, by_a_frame):
        assert outcomes["multiplied"] > len(seeds) / 3 and outcomes["mended"] > 3
