"""How large a Lagrange code is, which decides whether an arithmetic can carry it."""

from typing import NamedTuple


class CodeSize(NamedTuple):
    threshold: int
    """L: a worker's whole shard is an L-th of A."""
    points: int = 1
    """Of each worker. With more than one, A is cut into so many times more blocks."""
    coded_factors: int = 1
    """With B coded as well as A, the product's polynomial has twice the degree."""

    @property
    def blocks(self) -> int:
        return self.threshold * self.points

    @property
    def results_needed(self) -> int:
        return self.coded_factors * (self.blocks - 1) + 1

    @property
    def workers_needed(self) -> int:
        return -(-self.results_needed // self.points)
