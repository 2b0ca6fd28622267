"""The number systems that workers compute in."""

from lcsud.coding.arithmetic.base import Arithmetic, Array
from lcsud.coding.arithmetic.prime import PrimeField
from lcsud.coding.arithmetic.real import Reals, Singles

__all__ = ["Arithmetic", "Array", "PrimeField", "Reals", "Singles", "from_spec"]


def from_spec(spec: tuple[int, ...]) -> Arithmetic:
    """Floats have specs of their own. Otherwise it is a prime, or a characteristic and a polynomial."""
    for floats in (Reals, Singles):
        if spec == floats.spec:
            return floats()
    if len(spec) == 1:
        return PrimeField(spec[0])
    from lcsud.coding.arithmetic.extension import ExtensionField

    return ExtensionField.from_polynomial(spec[0], spec[1:])
