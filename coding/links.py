"""The speeds of the master's link and of each worker's, and how people write sizes and speeds."""

import re
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from lcsud.coding.errors import InputError, InputTypeError

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PREFIXES |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_AMOUNT = re.compile(
    r"(?P<number>(\d+\.?\d*|\.\d+)(e\+?\d{1,2})?)\s*(?P<prefix>[kmgt]i?|)(?P<unit>b|bits?|bytes?|)(?P<rate>/s|ps|)",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Links:
    """Each speed is in bytes a second, and holds in each direction. None is no limit."""

    bandwidth: float | None = None
    """Of the master's link, which all workers share."""
    worker_bandwidth: float | None = None

    @classmethod
    def asked(cls, bandwidth: Any = None, worker_bandwidth: Any = None) -> "Links":
        """From the arguments of `Cluster`."""
        return cls(speed_of("bandwidth", bandwidth), speed_of("worker_bandwidth", worker_bandwidth))

    @property
    def are_slowed(self) -> bool:
        return bool(self.bandwidth or self.worker_bandwidth)

    def share(self, workers: float) -> float:
        """The speed that each of so many workers gets, while all of them send or all of them receive."""
        return min((self.bandwidth or inf) / workers, self.worker_bandwidth or inf)

    def seconds_for(self, size: int, workers: float) -> float:
        """To carry so many bytes one way, in equal parts for so many workers."""
        return size / workers / self.share(workers)

    def in_words(self) -> list[str]:
        speeds = {"the master's link": self.bandwidth, "each worker's link": self.worker_bandwidth}
        return [f"{link} at {in_bits(speed)}" for link, speed in speeds.items() if speed]


UNLIMITED = Links()


def speed_of(name: str, given: Any) -> float | None:
    """In bytes a second."""
    if given is None:
        return None
    wanted = "a number of bytes a second that is above 0, or text such as 100Mbit/s or 12.5MB/s"
    speed: Any
    if isinstance(given, str):
        speed = bytes_in(given)
    elif isinstance(given, bool) or not isinstance(given, Real):
        raise InputTypeError(f"{name} must be {wanted}, not {given!r}")
    else:
        speed = given
    if speed is None or not speed > 0:
        raise InputError(f"{name} must be {wanted}, not {given!r}")
    return float(speed) if speed < 1e100 else None


def bytes_in(text: str) -> float | None:
    """Of a size such as 2GiB, or in one second of a speed such as 10Gbit/s. None for any other text."""
    if not (found := _AMOUNT.fullmatch(text.strip())):
        return None
    prefix, unit, rate = found["prefix"], found["unit"], found["rate"]
    # Mb/s and mbps are bits. In 500mb or 10mb/s, the small b only shows that capitals were not used.
    has_small_b = unit == "b" and (rate.lower() == "ps" or (bool(rate) and prefix != prefix.lower()))
    is_bits = has_small_b or unit.lower().startswith("bit")
    return float(found["number"]) * _PREFIXES[prefix.lower()] / (8 if is_bits else 1)


def in_bits(speed: float) -> str:
    """As network links are named: 12,500,000 bytes a second are 100 Mbit/s."""
    bits = 8 * speed
    prefix = next((prefix for prefix in "TGMk" if bits >= _PREFIXES[prefix.lower()]), "")
    return f"{bits / _PREFIXES[prefix.lower()]:.4g} {prefix}bit/s"
