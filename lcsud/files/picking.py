"""Picking one of the things that a file holds, as FILE:NAME does."""

from collections.abc import Collection

from lcsud.coding.errors import InputError

_LISTED = 8


def choose(names: Collection[str], wanted: str | None, kind: str = "array") -> str:
    """The one that is wanted, or else the only one."""
    if wanted in names:
        assert wanted is not None
        return wanted
    if not names:
        raise InputError(f"it holds no {kind}", "check that it is the right file")
    if len(names) == 1 and not wanted:
        return next(iter(names))
    listed = ", ".join(map(repr, list(names)[:_LISTED])) + (" and more" if len(names) > _LISTED else "")
    if wanted:
        raise InputError(f"it has no {kind} {wanted!r}", f"it holds the {kind}s {listed}")
    raise InputError(f"it holds the {kind}s {listed}", "name one after the file's name, as in FILE:NAME")
