"""The cost model's vocabulary: a job, and the six columns of the paper's Table I."""

import re
from dataclasses import asdict, dataclass
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class Job:
    """A (q×v) times B (v×r), on m workers in groups of K with threshold L."""

    q: int
    v: int
    r: int
    L: int
    K: int
    m: int
    c: int = 1
    """Points of each worker."""


@dataclass(frozen=True, slots=True)
class Costs:
    storage: Fraction
    """Per worker, in units of A, with no preemptions provided for."""
    encoding: Fraction
    """Multiplications by the master for one worker: its pieces, and one round's download."""
    download: Fraction
    """Elements per worker and round."""
    computing: Fraction
    """Multiplications per worker and round, spare work included."""
    upload: Fraction
    """Elements per worker and round, spare work included."""
    decoding: Fraction
    """Multiplications by the master per round."""


def evaluate(formula: str, job: Job) -> Fraction:
    """The value of a formula as Table I writes them, such as "qv + vrL/m" or "qrK/(Lm)".

    R is 2L−1, the results that it takes if B is coded too, and K′ is R+S.
    """
    symbols: dict[str, int] = asdict(job) | {"R": 2 * job.L - 1, "S": job.K - job.L, "K′": job.K + job.L - 1}

    def product(factors: str) -> int:
        value = 1
        for factor in re.findall(r"\w′?", factors):
            value *= int(factor) if factor.isdigit() else symbols[factor]
        return value

    terms = (term.partition("/") for term in formula.split("+"))
    return sum((Fraction(product(above), product(below)) for above, _, below in terms), Fraction())
