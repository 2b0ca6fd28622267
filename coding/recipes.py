"""A recipe is plain data, from which a worker makes the same code and the same probes as the master has."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import msgpack
import numpy as np

from lcsud.coding.check.freivalds import Probes
from lcsud.coding.check.gram import GramProbes
from lcsud.coding.codes.base import StoredCode
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.encoded import EncodedMatrix
from lcsud.coding.numbers.encodings.base import Encoding
from lcsud.coding.numbers.encodings.extensions import Coefficients, Elements, SubfieldElements
from lcsud.coding.numbers.encodings.floats import Floats
from lcsud.coding.numbers.encodings.integers import Integers
from lcsud.coding.numbers.encodings.residues import Residues
from lcsud.coding.numbers.encodings.small_integers import SmallIntegers
from lcsud.coding.numbers.passes import Glancing
from lcsud.coding.numbers.source import Source
from lcsud.coding.products import GRAM, ProductKind
from lcsud.coding.schemes import scheme_named
from lcsud.coding.schemes.plans import RoundPlan
from lcsud.coding.spans import Spans
from lcsud.coding.tolerance import CodeSize

_ENCODINGS: dict[str, type[Encoding]] = {
    kind.__name__: kind
    for kind in (Floats, SmallIntegers, Integers, Residues, Elements, SubfieldElements, Coefficients)
}


class Recipe(NamedTuple):
    scheme: str
    size: tuple[Any, ...]
    """A `CodeSize`."""
    encoding: str
    fields: dict[str, Any]
    """Of the encoding."""
    seed: int
    """Of the probes."""
    sample: bytes
    """Of what that seed gives. NumPy does not promise that its versions will draw the same numbers."""

    @classmethod
    def of(cls, scheme: str, size: CodeSize, encoding: Encoding, seed: int) -> "Recipe":
        return cls(scheme, size, type(encoding).__name__, asdict(encoding), seed, _sample(encoding, seed))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Recipe":
        return cls(*msgpack.unpackb(packed, use_list=False))

    def packed(self) -> bytes:
        return msgpack.packb(self)

    def made_encoding(self) -> Encoding:
        return _ENCODINGS[self.encoding](**self.fields)

    def draws_alike(self) -> bool:
        """Whether the seed gives the same probes here as where the recipe was made."""
        return _sample(self.made_encoding(), self.seed) == self.sample

    def code_of(self, source: Source) -> StoredCode:
        if not self.draws_alike():
            raise InputError(f"its NumPy, {np.__version__}, draws other random numbers than the master's")
        encoded = EncodedMatrix(Glancing(source, self.made_encoding()))
        return scheme_named(self.scheme).dense_code(encoded, CodeSize(*self.size))

    def probes_of(self, code: StoredCode, rows: Spans) -> list[Probes]:
        """For surveying some rows of A in the arithmetic."""
        return probes_for(scheme_named(self.scheme).plans(code), self.seed, rows)


def probes_for(plans: Mapping[ProductKind, RoundPlan], seed: int, rows: Spans | None = None) -> list[Probes]:
    return [(GramProbes if kind is GRAM else Probes)(plan, seed, rows) for kind, plan in plans.items()]


def _sample(encoding: Encoding, seed: int) -> bytes:
    return encoding.arithmetic.widest.probes(np.random.default_rng(seed), 8).tobytes()
