"""From the name that a user gives, to a file or a URL and the array in it."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lcsud.coding.errors import InputError
from lcsud.files.zarr_stores import is_zarr
from lcsud.streaming.secrecy import without_secrets
from lcsud.streaming.urls import REMOTE, Url, is_url

_ONE_SLASH = re.compile(rf"^({'|'.join(REMOTE)}):/(?!/)")


class Location(NamedTuple):
    path: Path | Url
    member: str | None
    """The array, or the file in an archive, if the name was FILE:ARRAY."""


def shown(name: str) -> str:
    """For messages. A URL may hold credentials."""
    url = _ONE_SLASH.sub(r"\g<0>/", name)
    return without_secrets(url) if is_url(url) else name


def locate(name: str) -> tuple[Path, str | None]:
    """The file is the longest beginning that exists. An array in an archive is FILE:NAME:ARRAY."""
    with contextlib.suppress(OSError):  # a name that is too long, which reading it will report
        for colon in [] if Path(name).exists() else reversed(list(re.finditer("(?<=.):", name))):
            file = name[: colon.start()]
            if Path(file).exists() or (file.lower().endswith(".npz") and ":" not in file):
                return Path(file), name[colon.end() :]
    return Path(name), None


def find(name: str, storage_options: Mapping[str, Any], patience: float) -> Location:
    """As `locate`, for a name that may be a URL. Its server has so many seconds for each answer."""
    if _ONE_SLASH.match(name) and not locate(name)[0].exists():
        raise InputError(
            "it was given with only one slash after the colon", "write a URL as text, not as a Path"
        )
    if not is_url(name):
        return Location(*locate(name))
    url = Url(name, storage_options, patience)
    if path := url.local_path():
        return Location(*locate(path))
    after_host = max(name.find("/", name.rfind("://") + 3), name.rfind("@"))
    colons = [found.start() for found in re.finditer("(?<!:):(?!:)", name) if found.start() > after_host > 0]
    shorter = (Location(Url(name[:at], storage_options, patience), name[at + 1 :]) for at in reversed(colons))
    found = (one for one in (Location(url, None), *shorter) if one.path.is_file() or is_zarr(one.path))
    return next(found, Location(url, None))
