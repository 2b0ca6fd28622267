"""A placed matrix as its user sees it: a linear operator that NumPy and SciPy can work with."""

from typing import Any, NoReturn

import numpy as np

from lcsud.client import formulas
from lcsud.client.gram import GramClient
from lcsud.client.matrix import MatrixClient, RoundFuture, View
from lcsud.coding.errors import InputTypeError
from lcsud.master.core.reports import RoundReport
from lcsud.operators import Operator, is_scalar, product_of
from lcsud.watching import standing


class _OnWorkers(Operator):
    """NumPy may multiply by it, and is told why it cannot have its entries."""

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


class StoredMatrix(_OnWorkers):
    """A matrix A whose coded pieces are on the workers. `Cluster.place` makes one.

    Multiply it as you would multiply A, from either side. Each product is one round.

    >>> stored = cluster.place([[1, 2], [3, 4]])
    >>> stored @ [5, 6]
    array([17, 39])
    >>> [5, 6] @ stored
    array([23, 34])

    It is a SciPy `LinearOperator`, with a `shape` and a `dtype`, so solvers such as `lsqr` and `svds` take
    it. Sums, multiples, products and powers of stored matrices are operators too.

    >>> (stored**2 - 5 * stored) @ [1, 0]
    array([2, 0])
    """

    def __init__(self, client: MatrixClient, view: View, original: "StoredMatrix | None" = None) -> None:
        """`original` is the one that `place` returned, if this is another view of it."""
        super().__init__(formulas.of_stored(client, view))
        self._client, self._view, self._original = client, view, original

    def __repr__(self) -> str:
        client = self._client
        words = [
            f"scheme {self.scheme}",
            *([f"c={client.points}"] if client.points > 1 else []),
            *(["sparse"] if self.sparse else []),
            *(["transposed"] if self._view.transposed else []),
            *(["conjugated"] if self._view.conjugated else []),
            *_condition(client),
        ]
        name = f"{client.name!r} " if client.name else ""
        return f"<lcsud.StoredMatrix {name}{self._size_and_numbers()}, {', '.join(words)}>"

    def _repr_html_(self) -> str:
        return standing.table_in_html(repr(self), ("worker", "elements held"), self._client.storage().items())

    # Products.

    def _multiply(self, B: Any) -> Any:
        return self._client.multiply(self._view, B)

    def submit(self, B: Any) -> RoundFuture:
        """Start a round, and return a `concurrent.futures.Future` of its product.

        >>> future = stored.submit([5, 6])
        >>> future.result()
        array([17, 39])
        >>> future.report.moved
        0

        The future's `report` is None until the product is there. B is copied, so you may change it at once.
        A cluster runs 8 submitted rounds at a time, and a ninth call waits.
        """
        return self._client.submit(self._view, B)

    @property
    def gram(self) -> "Gram":
        """The operator AᴴA, where Aᴴ is the conjugate transpose of A. For a real A, that is `A.T @ A`.

        >>> stored.gram @ [5, 6]
        array([134, 190])
        >>> tall = cluster.place([[1, 2]] * 60, scheme="systematic")
        >>> tall.gram @ [5, 6]
        array([1020, 2040])
        >>> stored.gram.last_round.rounds, tall.gram.last_round.rounds
        (2, 1)

        It is a SciPy `LinearOperator`, so solvers such as `eigsh`, `cg` and `lobpcg` take it. It has `submit`
        and `last_round` too. In the systematic, replicated and uncoded schemes a product is one round, and no
        array as tall as A passes through the master. In other schemes it is two rounds.
        """
        kind = _GramOverGaloisField if isinstance(self, _OverGaloisField) else Gram
        return kind(GramClient(self._client, self._view))

    def _flipped(self, conjugate: bool) -> "StoredMatrix":
        view = self._client.flipped(self._view, conjugate)
        original = self._original or self
        return original if view == View() else type(self)(self._client, view, original)

    # The pieces, which all views share.

    @property
    def scheme(self) -> str:
        """The name of the scheme, such as "2". With `scheme="auto"`, it is the one that was chosen."""
        return self._client.scheme

    @property
    def placement(self) -> str | None:
        """The name of the rule that says which pieces each worker stores, such as "cyclic"."""
        return self._client.arrangement.names().get("placement")

    @property
    def assignment(self) -> str | None:
        """The name of the rule or function that forms the groups. It is None for the placement's own."""
        return self._client.arrangement.names().get("assignment")

    @property
    def sparse(self) -> bool:
        """Whether the workers hold sparse pieces."""
        return self._client.sparse

    @property
    def storage(self) -> dict[int, int]:
        """How many elements each worker holds, as it last reported. Of sparse pieces, the entries count.

        >>> cluster.place([[1] * 10] * 60).storage
        {1: 180, 2: 240, 3: 240, 4: 240, 5: 240, 6: 180}
        """
        return self._client.storage()

    @property
    def losses_tolerated(self) -> int:
        """How many more workers could be lost now, whichever they are, with no part of A read again.

        >>> cluster.place([[1] * 10] * 60).losses_tolerated
        2

        The others would still hold enough pieces to decode every product from. On a healthy cluster that is
        at least S+U. It is 0 if the matrix has been released, or if pieces are missing already.
        """
        health = self._client.health()
        return max(0, health.spare) if health else 0

    @property
    def encoding(self) -> dict[int, int]:
        """How many multiplications the master has spent on coding each worker's pieces, by worker."""
        return self._client.encoding()

    @property
    def last_round(self) -> RoundReport | None:
        """The `RoundReport` of the round that finished last, or None if there has been none.

        On `stored.T` and `stored.H`, it is the report of the last transposed round.
        """
        return self._client.last_report(self._view.kind if self._view.transposed else None)

    def release(self) -> None:
        """Free the pieces on the workers, once any rounds that are running have ended.

        Dropping the last reference to the matrix does the same, unless it was placed with a `name`.
        """
        self._client.release()


class Gram(_OnWorkers):
    """The operator AᴴA of a stored matrix. Get it from `stored.gram`."""

    def __init__(self, gram: GramClient) -> None:
        super().__init__(formulas.of_gram(gram))
        self._gram = gram

    def __repr__(self) -> str:
        words = [f"scheme {self._gram.client.scheme}", *_condition(self._gram.client)]
        return f"<lcsud Gram operator {self._size_and_numbers()}, {', '.join(words)}>"

    def _multiply(self, B: Any) -> Any:
        return self._gram.multiply(B)

    def _flipped(self, conjugate: bool) -> "Gram":
        gram = self._gram.flipped(conjugate)
        return self if gram is self._gram else Gram(gram)

    def submit(self, B: Any) -> RoundFuture:
        """Start a product, and return a `concurrent.futures.Future` of it, as `StoredMatrix.submit` does.

        >>> stored.gram.submit([5, 6]).result()
        array([134, 190])
        """
        return self._gram.submit(B)

    @property
    def last_round(self) -> RoundReport | None:
        """The `RoundReport` of the Gram product that finished last, or None if there has been none.

        If the product took two rounds, the report covers both. Its `error_bound` and `tolerance` are relative
        to ‖A‖²·‖column of B‖, where ‖A‖² is the sum of the squares of all of A's entries.
        """
        return self._gram.last_report()


class _OverGaloisField(StoredMatrix):
    """It does without ufuncs, since a galois array B would otherwise refuse `B @ stored`."""

    __array_ufunc__ = None  # type: ignore[assignment]


class _GramOverGaloisField(Gram):
    __array_ufunc__ = None  # type: ignore[assignment]


def _condition(client: MatrixClient) -> list[str]:
    """In words, if anything is amiss."""
    if health := client.health():
        return standing.matrix_in_words(health)
    return ["released" if client.is_released else "its cluster is closed"]


def stored_matrix(client: MatrixClient) -> StoredMatrix:
    return (_OverGaloisField if isinstance(client.field, type) else StoredMatrix)(client, View())


def client_of(stored: StoredMatrix) -> MatrixClient:
    """For lcsud's own commands, which need more than the public interface."""
    return stored._client  # noqa: SLF001
