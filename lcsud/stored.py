"""A placed matrix as its user sees it: a linear operator that NumPy and SciPy can work with."""

import warnings
from typing import Any, NoReturn, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lcsud.client.matrix import MatrixClient, RoundFuture, View
from lcsud.coding.errors import InputError, InputTypeError, relocated
from lcsud.coding.schemes import require_transposable
from lcsud.inputs.arrays import take_input
from lcsud.inputs.fields import field_name
from lcsud.inputs.sparse import is_sparse
from lcsud.master.core.reports import RoundReport


class StoredMatrix(LinearOperator):
    """Made by `Cluster.place`. `stored @ B` means what `A @ B` means, and so does `stored.T @ B`."""

    # What pylops asks of the operators that it stacks and chains.
    dims = property(lambda self: self.shape[1:])
    dimsd = property(lambda self: self.shape[:1])
    explicit, forceflat = False, None

    @property
    def clinear(self) -> bool:
        """Only pylops asks, so this is where its users can be warned."""
        if self._client.dtype.kind not in "fc":
            warnings.warn(
                "pylops may cut the products of an integer matrix down to integers; place A with dtype=float",
                RuntimeWarning,
                stacklevel=2,
            )
        return True

    def __init__(self, client: MatrixClient, view: View, original: "StoredMatrix | None" = None) -> None:
        """`original` is the one that `place` returned, if this is another view of it."""
        rows, columns = client.shape
        super().__init__(client.dtype, (columns, rows) if view.transposed else (rows, columns))  # type: ignore[call-arg]
        self.scheme, self.sparse = client.scheme, client.sparse
        self.placement, self.assignment = map(client.arrangement.arguments().get, ("placement", "assignment"))
        self._client, self._view, self._original = client, view, original

    def __repr__(self) -> str:
        client, (rows, columns) = self._client, self.shape
        numbers = field_name(client.field) if client.field else self.dtype
        states = [name for name, is_so in self._view._asdict().items() if is_so]
        words = [
            f"scheme {self.scheme}",
            *([f"c={client.points}"] if client.points > 1 else []),
            *(["sparse"] if self.sparse else []),
            *states,
            *(["released"] if client.is_released else []),
        ]
        return f"<lcsud.StoredMatrix {rows}×{columns} {numbers}, {', '.join(words)}>"

    # Products.

    def __matmul__(self, B: Any) -> Any:
        if _is_operator(B):
            return self.dot(B)
        return self._client.multiply(self._view, B)

    def __rmatmul__(self, B: Any) -> Any:
        rows, _ = self.shape
        B = B if _is_operator(B) or is_sparse(B) else take_input("B", B, self._client.field)
        if len(B.shape) not in (1, 2) or B.shape[-1] != rows:
            raise InputError(
                f"B has shape {B.shape}, but A has shape {self.shape}",
                f"on the left, B must be a matrix with {rows} columns, or a vector of that length",
            )
        with relocated(lambda *place: place[::-1]):
            return (self.T @ B.T).T

    def dot(self, x: Any) -> Any:
        """SciPy's would drop an array's mask, field and labels. `stored * x` comes here too."""
        if _is_operator(x):
            return super().dot(aslinearoperator(x))
        return super().dot(x) if np.isscalar(x) else self @ x  # type: ignore[arg-type]

    def __rmul__(self, x: Any) -> Any:
        return super().__rmul__(x) if np.isscalar(x) or _is_operator(x) else self.__rmatmul__(x)

    def __add__(self, x: Any) -> Any:
        return super().__add__(aslinearoperator(x) if _is_operator(x) else x)

    def matvec(self, x: Any) -> Any:
        return self @ x

    def rmatvec(self, x: Any) -> Any:
        """Aᴴ·x, as in SciPy."""
        return self.H @ x

    matmat = _matvec = _matmat = matvec  # type: ignore[assignment]
    rmatmat = _rmatvec = _rmatmat = rmatvec  # type: ignore[assignment]

    def submit(self, B: Any) -> RoundFuture:
        """Start a round and return a Future of its product, with a `report` once it is done.

        B is copied, and may be changed at once.
        """
        return self._client.submit(self._view, B)

    def _transpose(self) -> "StoredMatrix":
        return self._seen_as(View(not self._view.transposed, self._view.conjugated))

    def _adjoint(self) -> "StoredMatrix":
        is_complex = self._client.dtype.kind == "c"
        return self._seen_as(View(not self._view.transposed, is_complex and not self._view.conjugated))

    T = property(_transpose)
    H = property(_adjoint)

    def _seen_as(self, view: View) -> "StoredMatrix":
        if view.transposed:
            require_transposable(self.scheme)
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

    # Among NumPy's and Python's own.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        """`B @ stored` comes here too, if B is an array."""
        if method == "__call__" and ufunc is np.matmul and options.keys() <= {"out"}:
            [out] = options.get("out", [None])
            a, b = inputs
            return _product(a, b, out)
        if method == "__call__" and ufunc is np.multiply and not options:
            [other] = [one for one in inputs if one is not self] or [self]
            if np.ndim(other) == 0:
                return super().dot(np.asarray(other)[()])
        raise InputTypeError(
            f"numpy.{ufunc.__name__} cannot be used so on a stored matrix, whose entries are coded, on "
            "the workers",
            "multiply with @, or work on A itself",
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.dot:
            return _product(*arguments, **options)
        if function is np.transpose and len(arguments) == 1 and not options:
            return self.T
        return function.__wrapped__(*arguments, **options)  # which refuses if it needs the entries

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputTypeError(
            "a stored matrix cannot become an array: its entries are coded, on the workers",
            "use A itself, or multiply: stored @ B, or (stored.T @ B.T).T where B @ stored is not understood",
        )

    def __reduce__(self) -> NoReturn:
        raise InputTypeError(
            "a stored matrix cannot be pickled, as it belongs to a running cluster in this process",
            "save or send A itself, and place it again there",
        )

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self


class _OverGaloisField(StoredMatrix):
    """It does without ufuncs, since a galois array B would otherwise refuse `B @ stored`."""

    __array_ufunc__ = None  # type: ignore[assignment]


def stored_matrix(client: MatrixClient) -> StoredMatrix:
    return (_OverGaloisField if isinstance(client.field, type) else StoredMatrix)(client, View())


def client_of(stored: StoredMatrix) -> MatrixClient:
    """For lcsud's own commands, which need more than the public interface."""
    return stored._client  # noqa: SLF001


def _is_operator(value: Any) -> bool:
    """SciPy's, or one that only acts like it, as pylops's do."""
    return hasattr(type(value), "matvec")


def _product(a: Any, b: Any, out: Any = None) -> Any:
    product = a.__matmul__(b) if isinstance(a, StoredMatrix) else b.__rmatmul__(a)
    if out is None:
        return product
    if out.shape != product.shape:
        raise InputError(f"out has shape {out.shape}, but the product has shape {product.shape}")
    np.copyto(out, product)
    return out
