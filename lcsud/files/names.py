"""From the name that a user gives, to a file or a URL and the array in it."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lcsud.coding.errors import InputError
from lcsud.files.zarr_stores import is_zarr
from lcsud.host.threads import within
from lcsud.streaming.secrecy import without_secrets
from lcsud.streaming.urls import Url, is_url


class Location(NamedTuple):
    path: Path | Url
    member: str | None
    """The array, or the file in an archive, if the name was FILE:ARRAY."""


def shown(name: str) -> str:
    """For messages. A URL may hold credentials."""
    return without_secrets(name) if is_url(name) else name


def locate(name: str) -> tuple[Path, str | None]:
    """The file is the longest beginning that exists. An array in an archive is FILE:NAME:ARRAY."""
    with contextlib.suppress(OSError):  # a name that is too long, which reading it will report
        for colon in [] if Path(name).exists() else reversed(list(re.finditer("(?<=.):", name))):
            file = name[: colon.start()]
            if Path(file).exists() or (file.lower().endswith(".npz") and ":" not in file):
                return Path(file), name[colon.end() :]
    return Path(name), None


def find(name: str, storage_options: Mapping[str, Any], patience: float) -> Location:
    """As `locate`, for a name that may be a URL. Its server has so many seconds to answer."""
    if not is_url(name):
        return Location(*locate(name))
    url = Url(name, storage_options)
    try:
        return Location(*locate(path)) if (path := url.local_path()) else within(patience, lambda: _find(url))
    except TimeoutError:
        raise InputError(
            f"its server has not answered in {patience:g} s",
            "check the URL, or give the cluster a longer timeout",
        ) from None


def _find(url: Url) -> Location:
    name = url.text
    after_host = max(name.find("/", name.rfind("://") + 3), name.rfind("@"))
    colons = [found.start() for found in re.finditer("(?<!:):(?!:)", name) if found.start() > after_host > 0]
    shorter = (Location(Url(name[:at], url.options), name[at + 1 :]) for at in reversed(colons))
    found = (one for one in (Location(url, None), *shorter) if one.path.is_file() or is_zarr(one.path))
    return next(found, Location(url, None))
