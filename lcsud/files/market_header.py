"""What a Matrix Market file says of itself."""

from dataclasses import dataclass

KINDS = {
    "pattern": "pattern",
    "integer": "integer",
    "unsigned-integer": "integer",
    "real": "real",
    "double": "real",
    "complex": "complex",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    is_sparse: bool
    kind: str
    symmetry: str
    shape: tuple[int, int]
    count: int
    """Of the lines of numbers that must follow."""
    lines: int
    """That it takes up itself."""

    @property
    def indices(self) -> int:
        """On each line."""
        return 2 if self.is_sparse else 0

    @property
    def values(self) -> int:
        return {"pattern": 0, "complex": 2}.get(self.kind, 1)
