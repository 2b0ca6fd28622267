"""A placed matrix as its user sees it: a linear operator that NumPy and SciPy can work with."""

from typing import Any, NoReturn

import numpy as np

from lcsud.client import formulas
from lcsud.client.matrix import MatrixClient, RoundFuture, View
from lcsud.coding.errors import InputTypeError
from lcsud.master.core.reports import RoundReport
from lcsud.operators import Operator, is_scalar, product_of


class StoredMatrix(Operator):
    """Made by `Cluster.place`. `stored @ B` means what `A @ B` means, and so does `stored.T @ B`."""

    def __init__(self, client: MatrixClient, view: View, original: "StoredMatrix | None" = None) -> None:
        """`original` is the one that `place` returned, if this is another view of it."""
        super().__init__(formulas.of_stored(client, view))
        self.scheme, self.sparse = client.scheme, client.sparse
        self.placement, self.assignment = map(client.arrangement.names().get, ("placement", "assignment"))
        self._client, self._view, self._original = client, view, original

    def __repr__(self) -> str:
        client = self._client
        states = [name for name, is_so in self._view._asdict().items() if is_so]
        words = [
            f"scheme {self.scheme}",
            *([f"c={client.points}"] if client.points > 1 else []),
            *(["sparse"] if self.sparse else []),
            *states,
            *(["released"] if client.is_released else []),
        ]
        return f"<lcsud.StoredMatrix {self._size_and_numbers()}, {', '.join(words)}>"

    # Products.

    def _multiply(self, B: Any) -> Any:
        return self._client.multiply(self._view, B)

    def submit(self, B: Any) -> RoundFuture:
        """Start a round and return a Future of its product, with a `report` once it is done.

        B is copied, and may be changed at once.
        """
        return self._client.submit(self._view, B)

    def _flipped(self, conjugate: bool) -> "StoredMatrix":
        view = self._client.flipped(self._view, conjugate)
        original = self._original or self
        return original if view == View() else type(self)(self._client, view, original)

    # The pieces, which all views share.

    @property
    def storage(self) -> dict[int, int]:
        """Elements held by each worker, or entries if the pieces are sparse, as it last reported."""
        return self._client.storage()

    @property
    def encoding(self) -> dict[int, int]:
        """Multiplications that the master has spent on coding each worker's pieces."""
        return self._client.encoding()

    @property
    def last_round(self) -> RoundReport | None:
        """The report of the round that finished last, or None. For `stored.T`, of the last transposed one."""
        return self._client.last_report(self._view.kind if self._view.transposed else None)

    def release(self) -> None:
        """Free the pieces, once any rounds in flight are done. Dropping the last reference does the same."""
        self._client.release()

    # Among NumPy's own.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        """`B @ stored` comes here too, if B is an array."""
        if method == "__call__" and ufunc is np.matmul and options.keys() <= {"out"}:
            [out] = options.get("out", [None])
            a, b = inputs
            return product_of(a, b, out)
        if method == "__call__" and ufunc is np.multiply and not options:
            [other] = [one for one in inputs if one is not self] or [self]
            if is_scalar(other):
                return self._times_scalar(other)
        raise InputTypeError(
            f"numpy.{ufunc.__name__} cannot be used so on a stored matrix, whose entries are coded, on "
            "the workers",
            "multiply with @, or work on A itself",
        )

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputTypeError(
            "a stored matrix cannot become an array: its entries are coded, on the workers",
            "use A itself, or multiply: stored @ B, or (stored.T @ B.T).T where B @ stored is not understood",
        )


class _OverGaloisField(StoredMatrix):
    """It does without ufuncs, since a galois array B would otherwise refuse `B @ stored`."""

    __array_ufunc__ = None  # type: ignore[assignment]


def stored_matrix(client: MatrixClient) -> StoredMatrix:
    return (_OverGaloisField if isinstance(client.field, type) else StoredMatrix)(client, View())


def client_of(stored: StoredMatrix) -> MatrixClient:
    """For lcsud's own commands, which need more than the public interface."""
    return stored._client  # noqa: SLF001
