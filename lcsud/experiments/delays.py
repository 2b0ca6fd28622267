"""Random delays: the distributions, and the draws that workers wait for in each round."""

import contextlib
import math
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import ClassVar

import numpy as np

from lcsud.cluster import Cluster, connection_of
from lcsud.coding.errors import InputError
from lcsud.coding.numbers.arithmetic import Array

_FOREVER = 1e9  # seconds: a heavy tail may overflow


@dataclass(frozen=True, slots=True)
class Distribution(ABC):
    name: ClassVar[str]

    def __str__(self) -> str:
        return f"{self.name}:{','.join(f'{value:.15g}' for value in astuple(self))}"

    @classmethod
    def usage(cls) -> str:
        return f"{cls.name}:{','.join(field.name.upper() for field in fields(cls))}"

    @abstractmethod
    def exceeded_with(self, chances: Array) -> Array:
        """The delays that are exceeded with these probabilities. Of uniform numbers, it makes draws."""

    @abstractmethod
    def mean_of_ranked(self, rank: int, draws: int) -> float:
        """The mean of the `rank`-th largest of so many independent draws."""


@dataclass(frozen=True, slots=True)
class Exponential(Distribution):
    name = "exp"
    mean: float

    def exceeded_with(self, chances: Array) -> Array:
        return -self.mean * np.log(chances)

    def mean_of_ranked(self, rank: int, draws: int) -> float:
        return self.mean * sum(1 / left for left in range(rank, draws + 1))


@dataclass(frozen=True, slots=True)
class ShiftedExponential(Distribution):
    name = "shifted-exp"
    shift: float
    mean: float
    """Of the part beyond the shift."""

    def exceeded_with(self, chances: Array) -> Array:
        return self.shift + Exponential(self.mean).exceeded_with(chances)

    def mean_of_ranked(self, rank: int, draws: int) -> float:
        return self.shift + Exponential(self.mean).mean_of_ranked(rank, draws)


@dataclass(frozen=True, slots=True)
class Pareto(Distribution):
    name = "pareto"
    least: float
    shape: float

    def __post_init__(self) -> None:
        if not (self.least and self.shape):
            raise InputError(f"in {self.usage()} both must be above 0, as in pareto:0.02,1.5")

    def exceeded_with(self, chances: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum(_FOREVER, self.least * chances ** (-1 / self.shape))

    def mean_of_ranked(self, rank: int, draws: int) -> float:
        if rank * self.shape <= 1:
            return math.inf
        return self.least * math.prod(left / (left - 1 / self.shape) for left in range(rank, draws + 1))


@dataclass(frozen=True, slots=True)
class Bernoulli(Distribution):
    name = "bernoulli"
    chance: float
    seconds: float

    def __post_init__(self) -> None:
        if self.chance > 1:
            raise InputError(f"in {self.usage()} the chance must be at most 1, as in bernoulli:0.1,0.5")

    def exceeded_with(self, chances: Array) -> Array:
        return self.seconds * (chances <= self.chance)

    def mean_of_ranked(self, rank: int, draws: int) -> float:
        from scipy.special import bdtrc

        return self.seconds * float(bdtrc(rank - 1, draws, self.chance))


DISTRIBUTIONS: tuple[type[Distribution], ...] = (Exponential, ShiftedExponential, Pareto, Bernoulli)


def parse_distribution(text: str) -> Distribution:
    name, *words = re.split("[:,]", text.lower().replace(" ", ""))
    kind = next((kind for kind in DISTRIBUTIONS if kind.name == name), None)
    if not kind:
        raise InputError(f"{text!r} is none of {', '.join(kind.usage() for kind in DISTRIBUTIONS)}")
    try:
        numbers = list(map(float, words))
    except ValueError:
        numbers = []
    if len(numbers) != len(fields(kind)) or not all(0 <= number <= _FOREVER for number in numbers):
        raise InputError(f"{text!r} is not {kind.usage()}", "give times in seconds, and nothing negative")
    return kind(*numbers)


def draw(distribution: Distribution, seed: int, round: int, workers: int) -> Array:
    """A worker's draw depends on the seed, the round and its number alone, so that settings meet alike."""
    return distribution.exceeded_with(1 - np.random.default_rng([seed, round]).random(workers))


class WorkerDelays:
    """A worker waits for its own delay, which stays, and for the round's draw. Any thread may use this."""

    def __init__(
        self, cluster: Cluster, own: Iterable[tuple[int, float]], distribution: Distribution | None, seed: int
    ) -> None:
        self._cluster, self._distribution, self._seed = cluster, distribution, seed
        self._own = dict(own)
        self._drawn: dict[int, float] = {}
        self._lock = threading.Lock()
        self.alike = None if any(self._own.values()) else distribution
        """The distribution, unless some worker has had a delay of its own as well."""

    def set_own(self, worker: int, seconds: float) -> None:
        with self._lock:
            self._own[worker] = seconds
            self._apply(worker)
        if seconds:
            self.alike = None

    def begin_round(self, number: int) -> dict[int, float] | None:
        """What each worker will wait, if there is a distribution."""
        if not self._distribution:
            return None
        with self._lock:
            # Where workers join from elsewhere, the roster may have gaps.
            roster = connection_of(self._cluster).shell.roster
            draws = draw(self._distribution, self._seed, number, max(roster))
            self._drawn = {worker: float(draws[worker - 1]) for worker in roster}
            return {worker: self._apply(worker) for worker in self._drawn}

    def _apply(self, worker: int) -> float:
        seconds = self._own.get(worker, 0.0) + self._drawn.get(worker, 0.0)
        with contextlib.suppress(InputError):  # its place has just been given up
            self._cluster.delay(worker, seconds)
        return seconds
