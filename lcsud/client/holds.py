"""When a matrix's pieces are freed: once its users have released it, or if it has no name, dropped it."""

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
        self._users: weakref.WeakSet[object] = weakref.WeakSet()
        self._is_unwanted = False
        self._finalizer = weakref.finalize(self, post, events.Release(matrix_id))

    def name(self, described: Described) -> None:
        """From now on it is for the next master too, so nothing but a release frees it."""
        self._finalizer.detach()
        self.described = described

    def lose_name(self) -> None:
        if self.described:
            self.described = None
            self._finalizer = weakref.finalize(self, self._post, events.Release(self.matrix_id))

    def join(self, user: object, is_borrower: bool) -> None:
        """A borrower only finishes a product, and has no say in whether the matrix is wanted."""
        self._is_unwanted &= is_borrower
        self._users.add(user)

    def leave(self, user: object, is_borrower: bool) -> None:
        self._is_unwanted |= not is_borrower
        self._users.discard(user)
        if self._is_unwanted and not self._users:
            self.described = None
            self._post(events.Release(self.matrix_id))
            self._finalizer.detach()
