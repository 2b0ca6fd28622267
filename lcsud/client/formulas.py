"""Sums, multiples, products and powers of stored matrices, as recipes for multiplying by them.

B is checked once, and its rows are put in the formula's order. From there on everything is a plain matrix.
The labels of two operands are matched when they are joined, so that a slip shows before any round.
"""

import logging
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from lcsud.client.algebra import Algebra
from lcsud.client.gram import GramClient
from lcsud.client.matrix import MatrixClient, View, in_users_field, order_of_b, require_field, require_shape
from lcsud.coding.errors import InputError, InputTypeError, ResultOverflowError, relocated
from lcsud.coding.numbers.arithmetic import Array
from lcsud.inputs.arrays import Input, take_entries, take_input
from lcsud.inputs.fields import field_name, same_field
from lcsud.inputs.labels import NO_LABELS, Labels, Matching, only_count
from lcsud.inputs.sparse import is_sparse, made_dense

_BY_POSITION = "place plain arrays to go by position"

log = logging.getLogger("lcsud")


@dataclass(frozen=True, slots=True, kw_only=True)
class Formula:
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    algebra: Algebra
    labels: Labels
    matrices: frozenset[int]
    """The ids of the stored ones in it."""
    times: Callable[[Any], Array]
    """Of a dense or sparse matrix. Integers that int64 cannot hold are Python's."""
    flipped: Callable[[bool], "Formula"]
    """Its transpose, which is conjugated too if the argument is true."""


def multiply(formula: Formula, B: Any, note: Callable[[str], None]) -> Any:
    """It takes and gives what `stored @ B` does."""
    algebra = formula.algebra
    if is_sparse(B) and B.ndim == 2:
        operand, field, labels = Input(B)
    else:
        operand, field, labels = take_input("B", B, algebra.field)
    require_field(algebra.field, field)
    require_shape("A", formula.shape, operand.shape)
    order, is_vector = order_of_b(formula.labels, labels, False, note), operand.ndim == 1
    with relocated(lambda row, column: (row,) if is_vector else (row, column)):
        product = formula.times(_rows(operand[:, None] if is_vector else operand, order))
        product = algebra.finished(product, formula.dtype)
    return in_users_field(product[:, 0] if is_vector else product, algebra.field, field)


def of_stored(client: MatrixClient, view: View) -> Formula:
    rows, columns = client.shape
    return Formula(
        shape=(columns, rows) if view.transposed else (rows, columns),
        dtype=client.dtype,
        algebra=client.algebra,
        labels=client.labels.transposed() if view.transposed else client.labels,
        matrices=frozenset([client.id]),
        times=lambda B: np.asarray(client.multiply(view, B)),
        flipped=lambda conjugate: of_stored(client, client.flipped(view, conjugate)),
    )


def of_gram(gram: GramClient) -> Formula:
    factor = of_stored(gram.client, gram.view)
    (_, width), labels = factor.shape, factor.labels
    return replace(
        factor,
        shape=(width, width),
        labels=Labels(labels.columns, labels.columns, (labels.axis(1),) * 2, labels.from_pandas),
        times=lambda B: np.asarray(gram.multiply(B)),
        flipped=lambda conjugate: of_gram(gram.flipped(conjugate)),
    )


def of_foreign(operator: Any, algebra: Algebra) -> Formula:
    """For another library's `LinearOperator`, which is to join a formula that has this algebra."""
    dtype = np.dtype(operator.dtype)
    if len(operator.shape) != 2:
        raise InputError(f"the other operator has shape {operator.shape}", "give it two axes")
    if algebra.field and (dtype.kind not in "biu" or getattr(algebra.field, "degree", 1) > 1):
        raise InputTypeError(
            f"the other operator does not compute in {field_name(algebra.field)}",
            "place its matrix too, with the same field",
        )

    def apply(B: Array) -> Array:
        """A user's own `matvec` may be right only for a vector with one axis."""
        if B.shape[1] == 1:
            return np.asarray(operator.matvec(B[:, 0]))[:, None]
        return np.asarray(operator.matmat(B))

    def times(B: Any) -> Array:
        product = apply(B := algebra.taken(_dense(B, algebra)))
        if dtype.kind not in "biu" or B.dtype.kind in "fc":
            return product
        # It is done again in floats, from which an integer that has wrapped round differs by about 2⁶⁴.
        rough = apply(B.astype(float))
        may_be_rounded = product.dtype.kind in "fc" and (abs(product) > 2.0**53).any()
        if may_be_rounded or (abs(rough - product) > 2.0**62).any():
            raise ResultOverflowError(
                "the other operator's product has an entry that is too large for it to get exactly",
                "place its matrix too, with a field, or convert it to floats",
            )
        return algebra.taken(product) if algebra.field else product

    return Formula(
        shape=operator.shape,
        dtype=dtype,
        algebra=algebra,
        labels=NO_LABELS,
        matrices=frozenset(),
        times=times,
        flipped=lambda conjugate: of_foreign(operator.H if conjugate else operator.T, algebra),
    )


def added(one: Formula, other: Formula) -> Formula:
    """Its rows and columns are in the order of the first."""
    if one.shape != other.shape:
        raise InputError(
            f"operators of shapes {one.shape} and {other.shape} cannot be added", "use one shape"
        )
    if not one.matrices & other.matrices:  # whoever writes A + A.T means it
        _require_same_axes(one.labels, other.labels)
    algebra, ours, theirs = _shared_algebra(one, other), replace(one.labels, axes=()), other.labels
    rows = _order(ours.transposed(), theirs, "the first term's rows", "the second term's rows")
    columns = _order(ours, theirs.transposed(), "the first term's columns", "the second term's columns")
    back = np.argsort(columns).tolist() if columns else None

    def times(B: Any) -> Array:
        in_their_order = _dense(B, algebra)[back] if back else B
        return algebra.added(one.times(B), _rows(other.times(in_their_order), rows))

    return Formula(
        shape=one.shape,
        dtype=_common_type(algebra, one.dtype, other.dtype),
        algebra=algebra,
        labels=Labels(
            theirs.rows if ours.rows is None else ours.rows,
            theirs.columns if ours.columns is None else ours.columns,
            one.labels.axes if any(one.labels.axes) else theirs.axes,
            ours.from_pandas or theirs.from_pandas,
        ),
        matrices=one.matrices | other.matrices,
        times=times,
        flipped=cache(lambda conjugate: added(one.flipped(conjugate), other.flipped(conjugate))),
    )


def scaled(formula: Formula, factor: Any) -> Formula:
    """`factor` is as its algebra has made it."""
    algebra, stand_in = formula.algebra, 1 if isinstance(factor, int) else factor

    def flipped(conjugate: bool) -> Formula:
        is_complex = isinstance(factor, complex | np.complexfloating)
        return scaled(formula.flipped(conjugate), factor.conjugate() if conjugate and is_complex else factor)

    return replace(
        formula,
        dtype=_common_type(algebra, formula.dtype, stand_in),
        times=lambda B: algebra.scaled(formula.times(B), factor),
        flipped=cache(flipped),
    )


def chained(left: Formula, right: Formula) -> Formula:
    if left.shape[1] != right.shape[0]:
        raise InputError(
            f"operators of shapes {left.shape} and {right.shape} cannot be multiplied",
            f"the right one must have {left.shape[1]} rows",
        )
    algebra, outer, inner = _shared_algebra(left, right), left.labels, right.labels
    order = _order(outer, inner, "the left factor's columns", "the right factor's rows")
    return Formula(
        shape=(left.shape[0], right.shape[1]),
        dtype=_common_type(algebra, left.dtype, right.dtype),
        algebra=algebra,
        labels=Labels(
            outer.rows, inner.columns, (outer.axis(0), inner.axis(1)), outer.from_pandas and inner.from_pandas
        ),
        matrices=left.matrices | right.matrices,
        times=lambda B: left.times(_rows(algebra.finished(right.times(B), right.dtype), order)),
        flipped=cache(lambda conjugate: chained(right.flipped(conjugate), left.flipped(conjugate))),
    )


def raised(base: Formula, exponent: Any) -> Formula:
    if base.shape[0] != base.shape[1]:
        raise InputError(f"an operator of shape {base.shape} has no powers", "raise a square one")
    if not isinstance(exponent, numbers.Integral) or exponent < 0:
        raise InputError(f"the exponent is {exponent!r:.40}", "use an integer that is not negative")
    algebra, labels = base.algebra, replace(base.labels, from_pandas=False)  # which may differ altogether
    order = _order(labels, labels, "its columns", "its own rows") if exponent > 1 else None  # type: ignore[operator]

    def times(B: Any) -> Array:
        if not exponent:
            B = algebra.taken(_dense(B, algebra))
            return B if algebra.field else algebra.scaled(B, base.dtype.type(1))
        for _ in range(int(exponent) - 1):
            B = _rows(algebra.finished(base.times(B), base.dtype), order)
        return base.times(B)

    return replace(
        base,
        labels=base.labels if exponent else replace(labels, rows=labels.columns),
        times=times,
        flipped=cache(lambda conjugate: raised(base.flipped(conjugate), exponent)),
    )


def _shared_algebra(one: Formula, other: Formula) -> Algebra:
    ours, theirs = one.algebra.field, other.algebra.field
    if not same_field(ours, theirs):
        raise InputTypeError(
            f"one matrix was placed with {field_name(ours)}, and the other with {field_name(theirs)}",
            "place both with the same field",
        )
    return other.algebra if isinstance(theirs, type) and not isinstance(ours, type) else one.algebra


def _require_same_axes(one: Labels, other: Labels) -> None:
    for axis in () if one.from_pandas and other.from_pandas else (0, 1):
        if (name := one.axis(axis)) is not None and other.axis(axis) != name == other.axis(1 - axis):
            raise InputError(
                f"the axis {name!r} gives the rows of one term, and the columns of the other",
                f"transpose one of them, or {_BY_POSITION}",
            )


def _common_type(algebra: Algebra, *parts: Any) -> np.dtype[Any]:
    """Of dtypes and scalars."""
    if isinstance(algebra.field, type):
        return np.dtype(algebra.field.dtypes[0])  # type: ignore[attr-defined]
    are_floats = any(np.result_type(part).kind in "fc" for part in parts)
    return np.result_type(*parts) if are_floats else np.dtype(np.int64)


def _order(one: Labels, other: Labels, wanted: str, given: str) -> list[int] | None:
    """Which row of the other goes with each column of the one."""
    # pandas's labels only count unless they are given, and then they need not be the same.
    if one.from_pandas and other.from_pandas and (only_count(one.columns) or only_count(other.rows)):
        one = replace(one, axes=(), from_pandas=False)
    return Matching(wanted, given, _BY_POSITION, log.warning).order_for(one, other)


def _rows(matrix: Array, order: list[int] | None) -> Array:
    return matrix if order is None else matrix[order]


def _dense(B: Any, algebra: Algebra) -> Any:
    return made_dense("B", take_entries("B", B, algebra.field)) if is_sparse(B) else B
