"""The arrays that a Dask array only reads, cuts or joins. Dask drops their attributes.

What it computes from them is the user's own, and may be the very step that unpacks them or fills their gaps.
"""

import re
from collections.abc import Iterator
from typing import Any

_ONLY_MOVING = re.compile(
    r"(rechunk|getitem|transpose|swapaxes|concatenate|stack|reshape|astype|copy|blocks|shuffle|vindex|broadcast_to)-"
)
_READING = re.compile(r"getter\w*|apply|dict|_execute_subgraph")


def sources_of(array: Any) -> list[Any]:
    """Each part that comes from anywhere else is a None."""
    graph, found, seen = array.__dask_graph__(), list[Any](), set[str]()
    if not hasattr(graph, "layers"):
        return [None]
    waiting = list(array.__dask_layers__())
    while waiting:
        if (layer := waiting.pop()) in seen:
            continue
        seen.add(layer)
        below = graph.dependencies[layer]
        if all(str(name).startswith("original-") for name in below):
            found.append(
                _read_by([next(iter(graph.layers[name].values()), None) for name in (layer, *below)])
            )
        elif _ONLY_MOVING.match(str(layer)):
            waiting += below
        else:
            found.append(None)
    return found


def _read_by(tasks: list[Any]) -> Any:
    """The array that a task of `from_array` reads, whatever that was told to call it or to do with it."""
    parts = list(_parts(tasks))
    arrays = [part for part in parts if hasattr(part, "shape") and hasattr(part, "dtype")]
    functions = [getattr(part, "__name__", "") for part in parts if callable(part)]
    return arrays[0] if arrays and functions and all(map(_READING.fullmatch, functions)) else None


def _parts(task: Any) -> Iterator[Any]:
    """Dask's tasks are tuples in older versions, and objects in newer ones."""
    if type(task).__module__.startswith("dask."):
        inner = [getattr(task, name, None) for name in ("value", "args", "dsk")]
        inner += [task.func] if type(task).__name__ == "Task" else []
    elif isinstance(task, tuple | list | dict):
        inner = list(task.values() if isinstance(task, dict) else task)
    else:
        yield task
        return
    for part in inner:
        yield from _parts(part)
