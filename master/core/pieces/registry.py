"""The matrices that are placed. One that is released stays until its last round is over."""

from lcsud.master.core.pieces.matrix import PlacedMatrix


class Registry:
    def __init__(self) -> None:
        self.matrices: dict[int, PlacedMatrix] = {}
        """By id, released ones included."""
        self._released: set[int] = set()

    def usable(self, matrix_id: int) -> PlacedMatrix | None:
        return None if matrix_id in self._released else self.matrices.get(matrix_id)

    def release(self, matrix_id: int) -> None:
        if matrix_id in self.matrices:
            self._released.add(matrix_id)

    def take_unused(self) -> list[PlacedMatrix]:
        """Remove those that are released and have no round in flight."""
        unused = [matrix_id for matrix_id in self._released if not self.matrices[matrix_id].users]
        self._released.difference_update(unused)
        return [self.matrices.pop(matrix_id) for matrix_id in unused]
