"""An open HDF5 dataset: its annotations, and whether HDF5 can really read it.

HDF5 gives a fill value, and no error, for the parts of a dataset that lie in files which it cannot find.
"""

import contextlib
import os
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from lcsud.coding.errors import InputError
from lcsud.host.installing import pip_install
from lcsud.inputs.annotations import Annotations, Coordinate, Opening, Owner, can_label, meaningful, owner_of
from lcsud.inputs.attributes import DEFAULT_FILLS

_BUILT_IN = (*range(256), 32000)  # HDF5's own filters, and h5py's LZF
_DEEPEST = 16  # virtual datasets within virtual datasets
_UNREADABLE = (OSError, RuntimeError, KeyError, ValueError, TypeError)  # as h5py reports HDF5's errors


def annotations(name: str, dataset: Any, file: str | None = None) -> Annotations:
    """`file` is the name of one that is in memory."""
    file = file or (None if _is_in_memory(dataset) else dataset.file.filename)
    raw, opening = f"{name}[:]", None
    if file and dataset.name:
        raw, opening = f"h5py.File({file!r})[{dataset.name!r}][:]", Opening(file, dataset.name)
    is_netcdf = _is_netcdf(dataset)
    axes = [_coordinate(dataset, axis) for axis in range(dataset.ndim)]
    for number, (axis, length) in enumerate(zip(axes, dataset.shape, strict=True)):
        if axis.values is not None and len(axis.values) != length:
            if is_netcdf and len(axis.values) > length:
                raise InputError(
                    f"{name} has masked entries: nothing was written at the end of its axis {axis.name}",
                    f"place `{raw}` for the part that was written",
                )
            axes[number] = Coordinate(axis.name)  # such as the edges of bins
    owner = owner_of_item(dataset.parent, file or "FILE") if dataset.name else None
    return Annotations(meaningful(dataset.attrs), tuple(axes), raw, opening, is_netcdf, owner)


def owner_of_item(group: Any, file: str) -> Owner | None:
    """Of a group, or of the whole file."""
    return owner_of(
        {**dict.fromkeys(group.file.attrs), **dict.fromkeys(group.attrs)}, file, group.name, False
    )


def require_readable(name: str, dataset: Any, rows: slice | None = None, depth: int = 0) -> None:
    """With `rows`, only the files behind those are looked at."""
    if dataset.shape is None:
        raise InputError(f"{name} has no shape and no entries", "check that it is the right array")
    _require_filters(name, dataset)
    _require_raw_files(name, dataset)
    if depth > _DEEPEST:
        raise InputError(f"{name} is a virtual dataset that is its own source", "write it again")
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if _is_needed(source, rows):
            _require_source(name, dataset, source, depth)


def files_behind(dataset: Any) -> list[Path] | None:
    """Of a readable dataset: all that its numbers are kept in. None if a pattern stands for some of them."""
    h5py, prefix = import_module("h5py"), os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    files = [Path(dataset.file.filename), *(Path(prefix, file) for file, *_ in dataset.external or ())]
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if not _is_needed(source, rows=None):
            return None
        file_name, member = (text.replace("%%", "%") for text in (source.file_name, source.dset_name))
        with h5py.File(files[0] if file_name == "." else _located(dataset, file_name), "r") as file:
            if (further := files_behind(file[member])) is None:
                return None
        files += further
    return files


def _is_in_memory(dataset: Any) -> bool:
    return bool(dataset.file.driver == "fileobj")


def _is_netcdf(dataset: Any) -> bool:
    """Older files, and variables that were copied out of one, lack the mark on the file."""
    if "_NCProperties" in dataset.file.attrs or any(key.startswith("_Netcdf4") for key in dataset.attrs):
        return True
    fill = DEFAULT_FILLS.get(dataset.dtype.name)
    is_telling = dataset.dtype.kind == "f" or "DIMENSION_LIST" in dataset.attrs
    return bool(fill and is_telling and dataset.fillvalue == fill)


def _coordinate(dataset: Any, axis: int) -> Coordinate:
    try:
        scales, label = dataset.dims[axis].items(), dataset.dims[axis].label
        title, scale = scales[0] if scales else ("", None)
        if not (scale and scale.name):
            return Coordinate(label or None)
    except _UNREADABLE:  # its scale was deleted, or left behind in another file
        return Coordinate()
    name, is_blank = PurePosixPath(scale.name).name, "not a netCDF variable" in title
    if is_blank or not can_label(scale):
        return Coordinate(name)
    require_readable(f"the coordinate {name}", scale)
    return Coordinate.of(name, scale[()], scale.attrs)


def _require_filters(name: str, dataset: Any) -> None:
    settings, h5z = dataset.id.get_create_plist(), import_module("h5py").h5z
    filters = [settings.get_filter(index) for index in range(settings.get_nfilters())]
    if any(number not in _BUILT_IN for number, *_ in filters):
        with contextlib.suppress(ImportError):
            import_module("hdf5plugin")  # which hands its filters to HDF5
    for index, (number, _, _, title) in enumerate(filters):
        if not h5z.filter_avail(number) and _is_applied(dataset, index):
            raise InputError(
                f"{name} is compressed with a filter that h5py lacks "
                f"({title.decode(errors='replace').partition(';')[0][:40] or 'no name'}, number {number})",
                f"run: {pip_install('hdf5plugin')}. If that lacks it too, put its plugin in HDF5_PLUGIN_PATH",
            )


def _is_applied(dataset: Any, index: int) -> bool:
    """A writer that lacked an optional filter has skipped it."""
    chunks = (dataset.id.get_chunk_info(n) for n in range(dataset.id.get_num_chunks()))
    return any(not chunk.filter_mask >> index & 1 for chunk in chunks)


def _require_raw_files(name: str, dataset: Any) -> None:
    """HDF5 reports one that is gone, but reads zeros beyond the end of one that is cut short."""
    due = dataset.size * dataset.dtype.itemsize
    for file, offset, size in dataset.external or ():
        path = Path(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()), file)
        if due > 0 and (not path.is_file() or path.stat().st_size < offset + min(size, due)):
            raise InputError(f"{name} is kept in {path}, which is missing or cut short", "restore that file")
        due -= size


def _is_needed(source: Any, rows: slice | None) -> bool:
    """A source whose name has %b stands for as many files as there are."""
    if "%b" in (source.file_name + source.dset_name).replace("%%", ""):
        return False
    if not (rows and (bounds := _bounds(source.vspace))):
        return True
    (top, *_), (last, *_) = bounds
    return bool(top < rows.stop and last >= rows.start)


def _bounds(selection: Any) -> Any:
    """Its first and its last place, or None if it has no end."""
    with contextlib.suppress(*_UNREADABLE):
        bounds = selection.get_select_bounds()
        return bounds if bounds and max(bounds[1]) < 1 << 62 else None
    return None


def _require_source(name: str, dataset: Any, source: Any, depth: int) -> None:
    h5py = import_module("h5py")
    file_name, member = (text.replace("%%", "%") for text in (source.file_name, source.dset_name))
    if file_name != "." and _is_in_memory(dataset):
        raise InputError(
            f"{name} is a virtual dataset, whose source {file_name} HDF5 can find only beside a path",
            "unpack or download it beside its sources, and name it by its path",
        )
    with contextlib.ExitStack() as opened:
        try:
            path = None if file_name == "." else _located(dataset, file_name)
            part = (opened.enter_context(h5py.File(path, "r")) if path else dataset.file)[member]
            bounds = _bounds(source.src_space)
            is_whole = isinstance(part, h5py.Dataset) and (
                not bounds or all(last < length for last, length in zip(bounds[1], part.shape, strict=True))
            )
        except _UNREADABLE:
            is_whole = False
        if not is_whole:
            raise InputError(
                f"{name} is a virtual dataset, and its source {file_name}:{member} is missing, locked "
                "or too small",
                "restore that file, or close the program that is writing to it",
            )
        require_readable(name, part, depth=depth + 1)


def _located(dataset: Any, file_name: str) -> Path:
    """In the places where HDF5 looks, and in its order."""
    path, holder = Path(file_name), Path(dataset.file.filename)
    prefixes = [*os.environ.get("HDF5_VDS_PREFIX", "").split(":")]
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [*map(Path, filter(None, prefixes)), holder.parent, Path(), holder.resolve().parent]
    candidates = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    return next((one for one in [path] * path.is_absolute() + candidates if one.exists()), path)
