"""Small binary fields inside larger ones, which have enough points for a code.

GF(2**m) lies inside GF(2**n) whenever m divides n. If r is a root there of the small field's polynomial, then
putting r for x carries sums to sums and products to products. GF(2) is just 0 and 1.
"""

import numpy as np

from lcsud.coding.numbers.arithmetic import Array, ExtensionField, kernel

_POLYNOMIALS = {8: 0x11D, 16: 0x1002D, 15: 0x8003, 14: 0x4021, 12: 0x1009}
"""Irreducible ones by degree, in order of preference. Each degree up to 8 divides one of these."""


def has_room(order: int, points: int) -> bool:
    """Whether a field has the points for a code, and for its cluster to grow to twice the size."""
    return order >= max(64, 2 * points)


def binary_host(degree: int, points: int) -> tuple[int, ...] | None:
    """The spec of one for GF(2**degree). Without the compiled kernel, a prime is faster, so there is none."""
    for larger, polynomial in _POLYNOMIALS.items():
        if kernel.in_use() and larger % degree == 0 and has_room(1 << larger, points):
            return 2, *_coefficients(polynomial)
    return None


def embedding(polynomial: int, host: ExtensionField) -> Array:
    """What each element of the field with this polynomial is in the host."""
    coefficients = _coefficients(polynomial)
    elements = np.arange(host.order, dtype=host.dtype)
    values = np.zeros_like(elements)
    for coefficient in coefficients:  # Horner's rule, at every element
        values = _times(values, elements, host) ^ coefficient
    root = elements[values == 0][:1]
    images, power = np.zeros(1, host.dtype), np.ones(1, host.dtype)
    for _ in coefficients[1:]:
        images, power = np.concatenate([images, images ^ power]), _times(power, root, host)
    return images


def _coefficients(polynomial: int) -> list[int]:
    return list(map(int, f"{polynomial:b}"))


def _times(left: Array, right: Array, field: ExtensionField) -> Array:
    """Element by element."""
    top, carry = field.order.bit_length() - 2, field.dtype.type(field.modulus - field.order)
    total = np.zeros_like(left)
    for bit in reversed(range(top + 1)):
        total = (total << 1 & field.order - 1) ^ (total >> top) * carry ^ (right >> bit & 1) * left
    return total
