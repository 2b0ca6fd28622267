"""The values that options take."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

from lcsud.cli.assignment_files import assignment_named
from lcsud.cli.parsed import Parsed
from lcsud.coding.errors import InputError, one_of
from lcsud.coding.layout.assignments import ASSIGNMENTS
from lcsud.coding.layout.placements import BY_NAME, PlacementRule
from lcsud.coding.links import bytes_in, speed_of
from lcsud.coding.numbers.arithmetic.prime import as_prime_power, require_prime
from lcsud.experiments.chaos import KINDS
from lcsud.experiments.delays import parse_distribution
from lcsud.experiments.workload import Shape
from lcsud.inputs.arrays import INTEGER, REAL

_FRACTIONS = "a fraction such as 0.7 or 2/3, or some workers' such as 1:0.5,2:0.9"
_SPEEDS = "WORKER:SPEED for some workers, such as 1:2,6:0.5"


def _shape(text: str) -> Shape:
    found = re.fullmatch(r"(\d{1,12})[,x×](\d{1,12})[,x×](\d{1,12})", text.replace(" ", ""))
    if not found:
        raise InputError(f"{text!r} is not three sizes q,v,r, such as 240,180,60")
    return int(found[1]), int(found[2]), int(found[3])


def _field(text: str) -> Any:
    name = text.lower().replace(" ", "").replace("**", "^")
    if name in (REAL, "float", "float64", INTEGER, "int", "int64"):
        return INTEGER if name.startswith("int") else REAL
    found = re.fullmatch(r"(\d{1,30})(?:\^(\d{1,3})([+-]\d{1,30})?)?", re.sub(r"^gf\((.*)\)$", r"\1", name))
    if not found:
        raise InputError(f"{text!r} is not a prime (65537, 2^31-1), a prime power (2^8), {REAL} or {INTEGER}")
    base, power, offset = int(found[1]), int(found[2] or 1), int(found[3] or 0)
    order = base**power + offset
    is_named = name.startswith("gf(") or (power > 1 and not offset)  # a bare 256 could mean a modulus
    if not (is_named and (factors := as_prime_power(order))):
        require_prime(order)
        return order
    import galois

    base, power = factors
    try:
        return galois.GF(base, power, compile="python-calculate")  # or it would fill tables for a minute
    except LookupError:
        raise InputError(
            f"galois knows no standard polynomial for GF({base}^{power})", "use the Python interface"
        ) from None


def field_text(field: Any) -> str:
    """As --field takes it."""
    return str(getattr(field, "name", field))


def _counts(text: str) -> list[int]:
    found = [
        re.fullmatch(r"(\d{1,4})(?:(?:-|\.\.)(\d{1,4}))?", part) for part in text.replace(" ", "").split(",")
    ]
    runs = [range(int(one[1]), int(one[2] or one[1]) + 1) for one in found if one]
    if len(runs) < len(found) or not all(runs):
        raise InputError(f"{text!r} is not a list of whole numbers, such as 6,8 or 0-3")
    return sorted({number for run in runs for number in run})


def _per_worker(text: str) -> tuple[int, float]:
    worker, value = text.split(":")
    return int(worker), float(value)


def _numbers_by_worker(text: str, example: str, named: bool) -> list[tuple[int | None, Fraction]]:
    """A number that names no worker has None, unless all must be `named`."""
    pattern = r"(?:(\d{1,6}):)?(\d{1,20}/0*[1-9]\d{0,20}|\d{1,20}\.?\d{0,20}|\.\d{1,20})"
    found = [re.fullmatch(pattern, part) for part in text.replace(" ", "").split(",")]
    if not all(one and (one[1] or not named) for one in found):
        raise InputError(f"{text!r} is not {example}")
    return [(int(one[1]) if one[1] else None, Fraction(one[2])) for one in found if one]


def _size(text: str) -> float:
    if not (size := bytes_in(text)):
        raise InputError(f"{text!r} is not a size such as 500MB or 2GiB")
    return size


def _factor(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise InputError(f"{text!r} must be a finite number above 0")
    return float(text)


def _placement(text: str) -> PlacementRule:
    return BY_NAME[one_of("the placement", text, [*BY_NAME, "default"])]


def _fault_kinds(text: str) -> list[str]:
    return [one_of("a kind of fault", kind.strip().lower(), KINDS) for kind in text.split(",")]


def _unless(word: str, parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """That word is as if the option were not given. So a sweep can have the default among its values."""
    return lambda text: None if text == word else parse(text)


SHAPE = Parsed("Q,V,R", _shape)
FIELD = Parsed("FIELD", _field)
COUNTS = Parsed("LIST", _counts)
DISTRIBUTION = Parsed("NAME:NUMBERS", _unless("none", parse_distribution))
BANDWIDTH = Parsed("SPEED", _unless("none", partial(speed_of, "a link's speed")))
PLACEMENT = Parsed("|".join([*BY_NAME, "default"]), _unless("default", _placement))
ASSIGNMENT = Parsed(
    "|".join([*ASSIGNMENTS, "default", "FILE.py:FUNCTION"]), _unless("default", assignment_named)
)
FAULT_KINDS = Parsed("KIND,...", _fault_kinds)
FACTOR = Parsed("FACTOR", _factor)
DELAY = Parsed("WORKER:SECONDS", _per_worker)
THROTTLE = Parsed("WORKER:FACTOR", _per_worker)
FRACTIONS = Parsed("[WORKER:]FRACTION,...", partial(_numbers_by_worker, example=_FRACTIONS, named=False))
SPEEDS = Parsed("WORKER:SPEED,...", partial(_numbers_by_worker, example=_SPEEDS, named=True))
SIZE = Parsed("SIZE", _size)
