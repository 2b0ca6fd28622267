"""What a stored matrix, and any formula of stored matrices, is to NumPy, SciPy and pylops."""

import logging
import math
import warnings
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lcsud.client import formulas
from lcsud.client.formulas import Formula
from lcsud.coding.errors import InputError, InputTypeError, relocated
from lcsud.inputs.arrays import Input, take_input
from lcsud.inputs.fields import field_name
from lcsud.inputs.sparse import is_sparse

log = logging.getLogger("lcsud")


class Operator(LinearOperator):
    """A sum, multiple, product or power of stored matrices. `operator @ B` is as exact as `stored @ B`."""

    # SciPy's own methods would make B a plain array, and compute in int64, so none of them is left in place.

    # What pylops asks of the operators that it stacks and chains.
    dims = property(lambda self: self.shape[1:])
    dimsd = property(lambda self: self.shape[:1])
    explicit, forceflat = False, None

    @property
    def clinear(self) -> bool:
        """This is for pylops. Reading it warns if A holds integers, whose products pylops would cut."""
        if self._formula.dtype.kind not in "fc":
            warnings.warn(
                "pylops may cut the products of an integer matrix down to integers; place A with dtype=float",
                RuntimeWarning,
                stacklevel=2,
            )
        return True

    def __init__(self, formula: Formula, *args: Any) -> None:
        """`args` are its operands, as in SciPy."""
        super().__init__(formula.dtype, formula.shape)  # type: ignore[call-arg]
        self.args, self._formula, self._field = args, formula, formula.algebra.field

    def __repr__(self) -> str:
        return f"<lcsud operator {self._size_and_numbers()}>"

    def _size_and_numbers(self) -> str:
        return f"{self.shape[0]}×{self.shape[1]} {field_name(self._field) if self._field else self.dtype}"

    # Products.

    def __matmul__(self, B: Any) -> Any:
        if _is_operator(B):
            return Operator(formulas.chained(self._formula, self._formula_of(B)), self, B)
        return self._multiply(B)

    def __rmatmul__(self, B: Any) -> Any:
        if _is_operator(B):
            return Operator(formulas.chained(self._formula_of(B), self._formula), B, self)
        rows, _ = self.shape
        B = self._taken(B)
        if len(B.shape) not in (1, 2) or B.shape[-1] != rows:
            raise InputError(
                f"B has shape {B.shape}, but A has shape {self.shape}",
                f"on the left, B must be a matrix with {rows} columns, or a vector of that length",
            )
        with relocated(lambda *place: place[::-1]):
            return (self.T @ B.T).T

    def dot(self, x: Any) -> Any:
        """Return `A @ x`, or a multiple of A if x is a number. `A * x` means the same.

        >>> stored.dot([5, 6])
        array([17, 39])
        """
        return self._times_scalar(x) if is_scalar(x) else self @ x

    def rdot(self, x: Any) -> Any:
        """Return `x @ A`, or a multiple of A if x is a number. `x * A` means the same.

        >>> stored.rdot([5, 6])
        array([23, 34])
        """
        return self._times_scalar(x) if is_scalar(x) else self.__rmatmul__(x)

    __rmul__ = rdot

    def matvec(self, x: Any) -> Any:
        """Return the product A·x, for a vector x.

        x may also be a batch of vectors along its last axis, whichever SciPy you have. The whole batch
        takes one round. A matrix of any other shape is multiplied as in `matmat`.

        >>> stored.matvec([5, 6])
        array([17, 39])
        >>> stored.matvec([[5, 6], [1, 0], [0, 1]])
        array([[17, 39],
               [ 1,  3],
               [ 2,  4]])
        """
        if type(x) is np.ndarray and x.ndim == 1:
            return self._multiply(x)
        x, (rows, columns) = self._taken(x), self.shape
        if len(x.shape) < 2 or x.shape[-1] != columns:
            return self._multiply(x)
        *batch, _ = x.shape
        vectors = x if len(batch) == 1 else Input(x.array.reshape(math.prod(batch), columns), x.field)
        with relocated(lambda entry, vector: (*map(int, np.unravel_index(vector, batch)), entry)):
            return self._multiply(vectors.T).T.reshape(*batch, rows)

    def matmat(self, X: Any) -> Any:
        """Return the product A·X, for a matrix X. All of its columns go in one round.

        X may also be a batch of matrices along its last two axes, whichever SciPy you have.

        >>> stored.matmat([[5, 1, 0], [6, 0, 1]])
        array([[17,  1,  2],
               [39,  3,  4]])
        """
        if len((X := self._taken(X)).shape) <= 2 or X.shape[-2] != self.shape[1]:
            return self._multiply(X)
        return self.matvec(Input(X.array.swapaxes(-1, -2), X.field)).swapaxes(-1, -2)

    def rmatvec(self, x: Any) -> Any:
        """Return Aᴴ·x, where Aᴴ is the conjugate transpose of A. It takes x as `matvec` does.

        >>> stored.rmatvec([5, 6])
        array([23, 34])
        """
        return self.H.matvec(x)

    def rmatmat(self, X: Any) -> Any:
        """Return Aᴴ·X, where Aᴴ is the conjugate transpose of A. It takes X as `matmat` does.

        >>> stored.rmatmat([[5], [6]])
        array([[23],
               [34]])
        """
        return self.H.matmat(X)

    _matvec, _matmat, _rmatvec, _rmatmat = matvec, matmat, rmatvec, rmatmat

    def _multiply(self, B: Any) -> Any:
        return formulas.multiply(self._formula, B, self._warn_once)

    @cached_property
    def _warn_once(self) -> Callable[[str], None]:
        return cache(log.warning)

    def _taken(self, B: Any) -> Any:
        return B if is_sparse(B) and B.ndim <= 2 else take_input("B", B, self._field)

    # Other operators.

    def __add__(self, x: Any) -> Any:
        if not _is_operator(x):
            return _no_sum_with(x)
        return Operator(formulas.added(self._formula, self._formula_of(x)), self, x)

    def __sub__(self, x: Any) -> Any:
        return self + -Operator(self._formula_of(x)) if _is_operator(x) else _no_sum_with(x)

    def __neg__(self) -> Any:
        return self._times_scalar(-1)

    def __truediv__(self, scalar: Any) -> Any:
        if not is_scalar(scalar):
            raise InputError("an operator can be divided only by a number", "solve a system instead")
        factor = self._formula.algebra.reciprocal(scalar)
        return Operator(formulas.scaled(self._formula, factor), self, factor)

    def __pow__(self, exponent: Any) -> Any:
        if not is_scalar(exponent):
            return NotImplemented
        return Operator(formulas.raised(self._formula, exponent), self, exponent)

    def _times_scalar(self, scalar: Any) -> "Operator":
        return Operator(formulas.scaled(self._formula, self._formula.algebra.factor(scalar)), self, scalar)

    def _formula_of(self, other: Any) -> Formula:
        if isinstance(other, Operator):
            return other._formula  # noqa: SLF001
        return formulas.of_foreign(aslinearoperator(other), self._formula.algebra)

    def _flipped(self, conjugate: bool) -> "Operator":
        return Operator(self._formula.flipped(conjugate), self)

    def _transpose(self) -> "Operator":
        """The transpose of A. It uses the same pieces, so nothing is placed again.

        >>> stored.T @ [5, 6]
        array([23, 34])
        """
        return self._flipped(conjugate=False)

    def _adjoint(self) -> "Operator":
        """The conjugate transpose of A. Like `T`, it uses the same pieces."""
        return self._flipped(conjugate=True)

    T = property(_transpose)
    H = property(_adjoint)

    # Among NumPy's and Python's own. Like SciPy's operators it takes no ufuncs, so galois allows `B @ it`.

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.dot:
            return product_of(*arguments, **options)
        if function is np.transpose and len(arguments) == 1 and not options:
            return self.T
        return function.__wrapped__(*arguments, **options)  # which refuses if it needs the entries

    def __reduce__(self) -> NoReturn:
        raise InputTypeError(
            "a stored matrix cannot be pickled, as it belongs to a running cluster in this process",
            "save or send A itself, and place it again there",
        )

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self


def _is_operator(value: Any) -> bool:
    """SciPy's, or one that only acts like it, as pylops's do."""
    return hasattr(type(value), "matvec")


def is_scalar(value: Any) -> bool:
    """An element of a galois field is an array with no axes."""
    return np.isscalar(value) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _no_sum_with(other: Any) -> Any:
    if isinstance(other, np.ndarray) or is_sparse(other):
        raise InputTypeError(
            "only an operator can be added to a stored matrix",
            "place the other matrix too, or wrap it in scipy.sparse.linalg.aslinearoperator",
        )
    return NotImplemented


def product_of(a: Any, b: Any, out: Any = None) -> Any:
    product = a.__matmul__(b) if isinstance(a, Operator) else b.__rmatmul__(a)
    if out is None:
        return product
    if out.shape != product.shape:
        raise InputError(f"out has shape {out.shape}, but the product has shape {product.shape}")
    np.copyto(out, product)
    return out
