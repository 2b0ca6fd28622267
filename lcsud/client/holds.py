"""When a matrix's pieces are freed: once it is released, or if it has no name, once nothing refers to it."""

import weakref
from collections.abc import Callable

from lcsud.client.takeover import Described
from lcsud.master.core import events


class Hold:
    """Each client for the pieces refers to this. So does the connection, if the matrix has a name."""

    def __init__(self, matrix_id: int, post: Callable[[events.Event], None]) -> None:
        self.matrix_id, self._post = matrix_id, post
        self.described: Described | None = None
        """For as long as it has a name, and has not been released."""
        self.is_released = False
        self._borrowers: weakref.WeakSet[object] = weakref.WeakSet()
        self._finalizer = weakref.finalize(self, post, events.Release(matrix_id))

    def name(self, described: Described) -> None:
        """From now on it is for the next master too, so nothing but a release frees it."""
        self._finalizer.detach()
        self.described = described

    def lose_name(self) -> None:
        if self.described:
            self.described = None
            self._finalizer = weakref.finalize(self, self._post, events.Release(self.matrix_id))

    def release(self) -> None:
        self.is_released, self.described = True, None
        self._free_if_unused()

    def lend(self, borrower: object) -> None:
        """To one that is finishing a product. A release waits for it."""
        self._borrowers.add(borrower)

    def take_back(self, borrower: object) -> None:
        self._borrowers.discard(borrower)
        self._free_if_unused()

    def _free_if_unused(self) -> None:
        if self.is_released and not self._borrowers:
            self._post(events.Release(self.matrix_id))
            self._finalizer.detach()
