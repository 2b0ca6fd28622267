"""The number systems that workers compute in."""

from lcsud.coding.arithmetic.base import Arithmetic, Array
from lcsud.coding.arithmetic.extension import ExtensionField
from lcsud.coding.arithmetic.prime import PrimeField
from lcsud.coding.arithmetic.real import Reals, Singles

__all__ = ["Arithmetic", "Array", "ExtensionField", "PrimeField", "Reals", "Singles", "from_spec"]


def from_spec(spec: tuple[int, ...]) -> Arithmetic:
    """Floats have specs of their own. Otherwise it is a prime, or a characteristic and a polynomial."""
    for floats in (Reals, Singles):
        if spec == floats.spec:
            return floats()
    prime, *polynomial = spec
    return ExtensionField(prime, polynomial) if polynomial else PrimeField(prime)
