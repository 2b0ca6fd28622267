"""How the compiled kernel gets a product modulo p from a few products of small digits.

A processor multiplies numbers of 8 or 16 bits several times as fast as floats, and sums them in 32 bits. A
plane is one such product: each element of either factor is replaced by one digit, and the digits' matrices
are multiplied over a run of the inner axis that is short enough for the sums. The planes' sums S are then put
together as

    Σ S·weight − round(Σ S·fraction)·whole,  modulo p.

That one formula serves two ways of choosing digits.

By parts, for a small p. With x = r + q·d, a product is r·r′ + (r·q′ + q·r′)·d + q·q′·d². The weights are
those powers of d, and there are no fractions. A factor that fits in a digit is left whole, and where there is
room the middle term is (r + q)(r′ + q′) less the other two.

By residues. Take coprime moduli m whose product M is over twice any entry X of the integer product. A left
digit is x mod m, and a right one is x′·(M/m)⁻¹ mod m. By the Chinese remainder theorem Σ S·M/m is X plus a
multiple of M, and as |X| < M/2, Σ S/m rounds to that multiple. Here the planes grow in number with p's bits,
and not with their square: 2⁶¹−1 takes 17 planes of bytes, where parts would take 64.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import gcd, isqrt, prod
from typing import NamedTuple

_RUNS = (256, 512, 1024)
_LARGEST_SUM = 2**31 - 1
_JOINING = {8: 100, 16: 30}  # what a plane's sum costs to join, in multiplications of digits of so many bits
_MARGIN = 1 << 16  # Σ S/m is found in floats, to within 2**−20, so |X|/M keeps 1/_MARGIN away from a half


class Rule(NamedTuple):
    """How an element x₀ + x₁·2³², which may be negative, becomes a digit.

    Its number is x₀·low + x₁·high. That is divided by `divisor`, so as to leave a remainder from `lowest` up.
    The digit is so many `of_number`, and so many `of_quotient`.
    """

    low: int = 1
    high: int = 0
    divisor: int = 1
    lowest: int = 0
    of_number: int = 1
    of_quotient: int = 0


class Plane(NamedTuple):
    left: Rule
    right: Rule
    fraction: float
    weight: int


class Plan(NamedTuple):
    run: int
    highest_left: int
    highest_right: int
    """An element above this has p taken from it, so as to lie near zero."""
    whole: int
    planes: tuple[Plane, ...]

    def cost(self, digit_bits: int) -> float:
        """Of multiplying two elements. Reducing a run's total costs as much as joining three more planes."""
        return len(self.planes) + (len(self.planes) + 3) * _JOINING[digit_bits] / self.run


class _Part(NamedTuple):
    """A rule, and the range of the digits that it makes."""

    rule: Rule
    least: int
    most: int

    @property
    def size(self) -> int:
        return max(-self.least, self.most)


@lru_cache(maxsize=256)
def plan_for(prime: int, digit_bits: int) -> Plan:
    """The cheapest. Digits have a sign, but for the left factor's if they are bytes."""
    plans = [plan for run in _RUNS for plan in _by_parts(prime, digit_bits, run)]
    plans += [_by_residues(prime, digit_bits, run) for run in _RUNS]
    return min(plans, key=lambda plan: plan.cost(digit_bits))


def _by_parts(prime: int, digit_bits: int, run: int) -> Iterator[Plan]:
    is_signed, half = digit_bits > 8, 1 << (digit_bits - 1)
    highest = prime // 2 if is_signed else min(prime // 2, 127 + 127 * 256)  # what two signed bytes reach
    right = _Part(Rule(), highest + 1 - prime, highest)
    left = right if is_signed else _Part(Rule(), 0, prime - 1)
    left_room = range(-half, half) if is_signed else range(2 * half)
    for divisor in (isqrt(prime) + 1, 256):
        r, q, both = _parts(left, divisor)
        r2, q2, both2 = _parts(right, divisor)
        square = divisor * divisor
        for terms in (
            [(left, right, 1)],
            [(left, r2, 1), (left, q2, divisor)],
            [(r, r2, 1 - divisor), (both, both2, divisor), (q, q2, square - divisor)],
            [(r, r2, 1), (r, q2, divisor), (q, r2, divisor), (q, q2, square)],
        ):
            if all(
                a.least in left_room
                and a.most in left_room
                and -half <= b.least <= b.most < half
                and run * a.size * b.size <= _LARGEST_SUM
                for a, b, _ in terms
            ):
                planes = tuple(Plane(a.rule, b.rule, 0.0, weight % prime) for a, b, weight in terms)
                yield Plan(run, left.most, right.most, whole=0, planes=planes)


def _parts(numbers: _Part, divisor: int) -> tuple[_Part, _Part, _Part]:
    """The remainder, the quotient, and their sum."""
    lowest = -(divisor // 2) if numbers.least < 0 else 0
    highest = lowest + divisor - 1
    least, most = (numbers.least - lowest) // divisor, (numbers.most - lowest) // divisor
    rule = Rule(divisor=divisor, lowest=lowest)
    return (
        _Part(rule._replace(of_quotient=-divisor), lowest, highest),
        _Part(rule._replace(of_number=0, of_quotient=1), least, most),
        _Part(rule._replace(of_quotient=1 - divisor), lowest + least, highest + most),
    )


def _by_residues(prime: int, digit_bits: int, run: int) -> Plan:
    is_signed, moduli, whole = digit_bits > 8, [], 1
    modulus = 2 * isqrt(_LARGEST_SUM // run) + 1 if is_signed else 256
    while whole * (_MARGIN - 2) < 2 * run * (prime // 2) ** 2 * _MARGIN:
        if gcd(modulus, whole) == 1:
            moduli.append(modulus)
            whole = prod(moduli)
        modulus -= 1

    def residue(modulus: int, factor: int, lowest: int) -> Rule:
        return Rule(factor, (factor << 32) % modulus, modulus, lowest, of_number=1, of_quotient=-modulus)

    planes = tuple(
        Plane(
            left=residue(m, 1, -(m // 2) if is_signed else 0),
            right=residue(m, pow(whole // m, -1, m), -(m // 2)),
            fraction=1 / m,
            weight=whole // m % prime,
        )
        for m in moduli
    )
    return Plan(run, prime // 2, prime // 2, whole=whole % prime, planes=planes)
