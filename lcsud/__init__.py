"""Matrix products that slow and dying machines cannot hold up.

A `Cluster` is a master and its worker processes. Its `place` codes a matrix A onto the workers once, and
returns a `StoredMatrix`. Each product with that is a round, which is decoded from the workers that answer
first. A `RoundReport` says how a round went.

>>> import lcsud
>>> with lcsud.Cluster(workers=6) as cluster:
...     stored = cluster.place([[1, 2], [3, 4]])
...     stored @ [5, 6]
array([17, 39])

The examples in the help of each method use this `cluster` and this `stored`.

The names in `__all__` are the whole public interface, and every submodule is private.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

# Four of our packages lie beside this one in a checkout, and are reached through symlinks. An unpacked
# zip archive or source distribution has none.
if not Path(__file__).with_name("coding").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

from lcsud.coding.errors import (
    ClusterError,
    Error,
    InputError,
    InputTypeError,
    ResultOverflowError,
    SlackWarning,
)

if TYPE_CHECKING:
    from lcsud.cluster import Cluster
    from lcsud.master.core.reports import RoundReport
    from lcsud.stored import StoredMatrix

__version__ = "0.2.0"

__all__ = [
    "Cluster",
    "ClusterError",
    "Error",
    "InputError",
    "InputTypeError",
    "ResultOverflowError",
    "RoundReport",
    "SlackWarning",
    "StoredMatrix",
]

# Workers import this package too, and start sooner without the master's code.
_LAZY = {
    "Cluster": "lcsud.cluster",
    "RoundReport": "lcsud.master.core.reports",
    "StoredMatrix": "lcsud.stored",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'lcsud' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
