"""The number systems that workers compute in."""

from lcsud.coding.numbers.arithmetic.base import Arithmetic, Array
from lcsud.coding.numbers.arithmetic.extension import ExtensionField
from lcsud.coding.numbers.arithmetic.prime import PrimeField
from lcsud.coding.numbers.arithmetic.real import REALS, SINGLES, Reals

__all__ = ["Arithmetic", "Array", "ExtensionField", "PrimeField", "Reals", "from_spec"]


def from_spec(spec: tuple[int, ...]) -> Arithmetic:
    """Floats have specs of their own. Otherwise it is a prime, or a characteristic and a polynomial."""
    for floats in (REALS, SINGLES):
        if spec == floats.spec:
            return floats
    prime, *polynomial = spec
    return ExtensionField(prime, polynomial) if polynomial else PrimeField(prime)
