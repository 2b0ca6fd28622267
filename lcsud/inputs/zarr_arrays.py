"""An open Zarr array: its annotations, which xarray writes differently in each of Zarr's two formats."""

import contextlib
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any

from lcsud.coding.errors import InputError
from lcsud.inputs.annotations import Annotations, Coordinate, Opening, Owner, can_label, meaningful, owner_of
from lcsud.inputs.libraries import require_installed


def annotations(name: str, array: Any) -> Annotations:
    folder, names = _folder(array), axis_names(array)
    source = f"zarr.open_array({folder!r}, path={array.path!r}, mode='r')" if folder else name
    # xarray fails on a float's fill value that is not in its own encoding.
    is_foreign = array.dtype.kind in "fc" and isinstance(array.attrs.get("_FillValue"), int | float)
    opens = folder and array.path and names and not is_foreign
    opening = Opening(str(folder), array.path, ("engine='zarr'",)) if opens else None
    axes = tuple(_coordinate(array, axis, length) for axis, length in zip(names, array.shape, strict=False))
    return Annotations(_attributes(array), axes, f"{source}[:]", opening, owner=owner_of_item(array))


def owner_of_item(item: Any) -> Owner | None:
    """Of an array or a group."""
    return owner_of(item.attrs, _folder(item) or "FOLDER", item.path, is_zarr=True)


def axis_names(array: Any) -> list[str | None]:
    return list(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def chunks_of(array: Any) -> Any:
    """Of any library's array, as a reader takes them."""
    try:
        return getattr(array, "chunks", None)
    except NotImplementedError:  # a Zarr array's differ in size
        return array.read_chunk_sizes


def require_no_pickles(array: Any) -> None:
    if "pickle" in repr((array.filters, array.compressors)).lower():
        raise InputError("its chunks are pickled, and pickles are never loaded", "save it with another codec")


def _folder(item: Any) -> str | None:
    root = getattr(item.store, "root", None)
    return None if root is None else str(root)


def _attributes(array: Any) -> dict[str, Any]:
    attributes, fill = dict(array.attrs), array.metadata.fill_value
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes and fill is not None:
        attributes["_FillValue"] = fill
    elif isinstance(written := attributes.get("_FillValue"), str | list) and array.dtype.kind in "fc":
        require_installed("xarray", "it has a _FillValue in xarray's encoding")
        coder = import_module("xarray.backends.zarr").FillValueCoder
        with contextlib.suppress(Exception):  # another program has written the number out
            attributes["_FillValue"] = coder.decode(written, array.dtype)
    return meaningful(attributes)


def _coordinate(array: Any, name: str | None, length: int) -> Coordinate:
    if not name:
        return Coordinate()
    try:
        path = str(PurePosixPath(array.path).parent / name)
        scale = import_module("zarr").open_array(array.store, path=path, mode="r")
    except (FileNotFoundError, ValueError):
        return Coordinate(name)
    require_no_pickles(scale)
    if scale.shape[:1] != (length,) or not can_label(scale):
        return Coordinate(name)
    return Coordinate.of(name, scale[:], scale.attrs)
