"""Other libraries, which are imported only for an input that needs them."""

import contextlib
import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from lcsud.coding.errors import Error, InputError
from lcsud.host.installing import pip_install, to_install_extra


def is_a(value: Any, library: str, *classes: str) -> bool:
    """Whoever holds such a value has imported its library."""
    kinds = (getattr(sys.modules.get(library), name, None) for name in classes)
    return any(isinstance(kind, type) and isinstance(value, kind) for kind in kinds)


def shown(value: Any, attribute: str) -> Any:
    """An unknown object's attribute. None if it is a method, or if there is none that works."""
    try:
        found = getattr(value, attribute, None)
    except Exception:
        return None
    return None if callable(found) else found


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Another library may raise anything."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} could not be read ({type(error).__name__}: {error})",
            f"see that `numpy.asarray({name})` works, and pass that",
        ) from error


def require_installed(library: str, what: str, extra: str | None = None) -> None:
    """`what` is the thing that needs it, as in "it is a Zarr store". `extra` is ours that brings it."""
    if not find_spec(library):
        command = to_install_extra(extra) if extra else f"run: {pip_install(library)}"
        raise InputError(f"{what}, which takes {library}", command)


def imported(library: str, what: str, extra: str | None = None) -> Any:
    require_installed(library, what, extra)
    return import_module(library)
