"""Lower sums, extremes, order statistics and norms."""

import math
from functools import partial
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, fixed, lift
from tightlip_worker.tracer.format import REDUCTIONS, Op
from tightlip_worker.tracer.symbolic import lowers
from tightlip_worker.tracer.tape import Tape


def _axes(a: Traced, axis: Any) -> list[int]:
    if axis is None:
        return list(range(a.ndim))
    return [range(a.ndim)[i] for i in (axis if isinstance(axis, tuple | list) else [axis])]


def _columns(a: Traced, axis: Any, keepdims: bool = False) -> tuple[Traced, tuple[int, ...]]:
    """A matrix with one column for each result, and the shape of the results."""
    axes = _axes(a, axis)
    rest = [i for i in range(a.ndim) if i not in axes]
    shape = tuple(1 if i in axes else n for i, n in enumerate(a.shape) if keepdims or i in rest)
    return a.transpose(axes + rest).reshape(-1, math.prod(shape)), shape


def _down_columns(op: Op, matrix: Traced) -> Traced:
    tape, (rows, columns) = matrix.tape, matrix.shape
    if rows == 1:
        return matrix.copy()
    size = columns if op in REDUCTIONS else matrix.size
    node = tape.add(op, (tape.vector(matrix.ids),), size, rows)
    return matrix.like(tape.ids(node).reshape(-1, columns))


def _reduce(op: Op, a: Traced, axis: Any, keepdims: bool) -> Traced:
    matrix, shape = _columns(a, axis, keepdims)
    return _down_columns(op, matrix).reshape(shape)


def _along(op: Op, a: Traced, axis: int | None) -> Traced:
    moved = a.flat if axis is None else a.like(np.moveaxis(a.ids, axis, 0))
    result = _down_columns(op, moved.reshape(len(moved), -1)).reshape(moved.shape)
    return result.like(np.moveaxis(result.ids, 0, axis or 0))


def _summable(tape: Tape, values: Any, dtype: Any) -> Traced:
    a = lift(tape, values)
    a = a if dtype is None else a.astype(dtype)
    return a if a.dtype.kind == "f" else a.typed(np.int64)


def _as_asked(total: Traced, dtype: Any) -> Traced:
    """With dtype=bool, NumPy's sum or product is itself true or false."""
    return total.astype(bool) if dtype is not None and np.dtype(dtype) == bool else total


@lowers("sum")
def _sum(
    tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, **more: Any
) -> Any:
    a = _summable(tape, a, dtype)
    if "where" in more:
        a = lift(tape, np.where(more.pop("where"), a, 0))
    initial = more.pop("initial", None)
    if more:
        raise TypeError(f"np.sum with {', '.join(more)} is not supported")
    total = _reduce(Op.SUM, a, axis, keepdims)
    total = total if initial is None else (total + initial).astype(total.dtype)
    return _as_asked(total, dtype)


def _extreme(
    op: Op,
    tape: Tape,
    a: Any,
    axis: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a = lift(tape, a)
    if initial is None:
        if where is not True:
            raise ValueError("a max or min with `where` needs `initial`")
        return _reduce(op, a, axis, keepdims)
    initial = lift(tape, initial).astype(a.dtype)
    result = _reduce(op, lift(tape, np.where(where, a, initial)), axis, keepdims)
    return (np.maximum if op is Op.MAX else np.minimum)(result, initial)


def _logical(op: Op, tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return _reduce(op, lift(tape, a).astype(bool), axis, keepdims)


def _position(op: Op, tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Traced:
    matrix, shape = _columns(lift(tape, a), axis, keepdims)
    rows = np.arange(len(matrix))[:, None]
    places = lift(tape, np.where(matrix == _down_columns(op, matrix), rows, len(rows) - 1))
    return _down_columns(Op.MIN, places).reshape(shape)


lowers("max", "amax")(partial(_extreme, Op.MAX))
lowers("min", "amin")(partial(_extreme, Op.MIN))
lowers("any")(partial(_logical, Op.MAX))
lowers("all")(partial(_logical, Op.MIN))
lowers("argmax")(partial(_position, Op.MAX))
lowers("argmin")(partial(_position, Op.MIN))


@lowers("prod")
def _prod(
    tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    matrix: Any
    matrix, shape = _columns(_summable(tape, a, dtype), axis, keepdims)
    while len(matrix) > 1:
        half = len(matrix) // 2
        matrix = np.concatenate([matrix[:half] * matrix[half : 2 * half], matrix[2 * half :]])
    return _as_asked(matrix.reshape(shape).copy(), dtype)


@lowers("count_nonzero")
def _count_nonzero(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum(tape, lift(tape, a).astype(bool), axis, keepdims=keepdims)


@lowers("ptp")
def _ptp(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = lift(tape, a)
    return _reduce(Op.MAX, a, axis, keepdims) - _reduce(Op.MIN, a, axis, keepdims)


@lowers("mean")
def _mean(
    tape: Tape, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    a = lift(tape, a)
    total = _sum(tape, a, axis, dtype, keepdims=keepdims)
    mean = total / (a.size // total.size)
    return mean if dtype is None else mean.astype(dtype)


@lowers("average")
def _average(tape: Tape, a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(tape, a, axis)
    a, weights = lift(tape, a), lift(tape, weights)
    if weights.shape != a.shape:
        if axis is None or weights.shape != (a.shape[axis],):
            raise ValueError("the weights fit neither the array nor its axis")
        weights = weights.reshape([-1 if i in _axes(a, axis) else 1 for i in range(a.ndim)])
    return (a.typed(np.float64) * weights).sum(axis) / weights.sum(axis)


@lowers("var")
def _var(tape: Tape, a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    a = lift(tape, a)
    total = _sum(tape, np.square(a - _mean(tape, a, axis, keepdims=True)), axis, keepdims=keepdims)
    return total / max(a.size // total.size - ddof, 0)


@lowers("std")
def _std(tape: Tape, *args: Any, **kwargs: Any) -> Any:
    return np.sqrt(_var(tape, *args, **kwargs))


@lowers("nansum")
def _nansum(tape: Tape, a: Any, *args: Any, **kwargs: Any) -> Any:
    a = lift(tape, a)
    return _sum(tape, np.where(np.isnan(a), 0, a), *args, **kwargs)


def _without_nan(function: Any, tape: Tape, a: Any, *args: Any, **kwargs: Any) -> Any:
    a = lift(tape, a)
    if a.dtype.kind == "f":
        name = function.__name__
        tape.refuse(f"`nan{name}` on floats", f"Avoid NaN with np.where, and use np.{name}.")
    return function(a, *args, **kwargs)


for _name in ("max", "min", "mean", "median", "std", "var", "percentile", "quantile"):
    lowers(f"nan{_name}")(partial(_without_nan, getattr(np, _name)))


@lowers("cumsum")
def _cumsum(tape: Tape, a: Any, axis: int | None = None, dtype: Any = None) -> Traced:
    return _as_asked(_along(Op.CUMSUM, _summable(tape, a, dtype), axis), dtype)


@lowers("sort")
def _sort(tape: Tape, a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Traced:
    return _along(Op.SORT, lift(tape, a), axis)


@lowers("partition")
def _partition(tape: Tape, a: Any, kth: Any, axis: int | None = -1) -> Traced:
    # NumPy leaves the order within each part open, so the sorted array is a valid result.
    return _sort(tape, a, axis)


@lowers("quantile")
def _quantile(
    tape: Tape, a: Any, q: Any, axis: Any = None, *, method: Any = "linear", keepdims: bool = False
) -> Any:
    matrix, shape = _columns(lift(tape, a), axis, keepdims)
    # The quantile of the positions says which two order statistics to blend, for any method.
    place = np.asarray(np.quantile(np.arange(len(matrix)), fixed(q, "a quantile"), method=method))
    ordered, below = _down_columns(Op.SORT, matrix), np.floor(place).astype(int)
    result, share = ordered[below], (place - below)[..., None]
    if share.any():
        result = result + (ordered[np.ceil(place).astype(int)] - result) * share
    return result.reshape(place.shape + shape).typed(np.result_type(place, matrix.dtype))


@lowers("percentile")
def _percentile(tape: Tape, a: Any, q: Any, *args: Any, **kwargs: Any) -> Any:
    return _quantile(tape, a, np.true_divide(fixed(q, "a percentile"), 100), *args, **kwargs)


@lowers("median")
def _median(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    matrix, shape = _columns(lift(tape, a), axis, keepdims)
    ordered, middle = _down_columns(Op.SORT, matrix).typed(np.float64), len(matrix) // 2
    result = ordered[middle] if len(matrix) % 2 else (ordered[middle - 1] + ordered[middle]) / 2
    return result.reshape(shape)


@lowers("norm", module=np.linalg)
def _norm(tape: Tape, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lift(tape, x).typed(np.float64)
    axes = _axes(x, axis)
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(_sum(tape, np.square(x), axis, keepdims=keepdims))
    if len(axes) == 1:
        if ord == 0:
            return _count_nonzero(tape, x, axis, keepdims=keepdims).typed(np.float64)
        if abs(ord) == np.inf:
            return _reduce(Op.MAX if ord > 0 else Op.MIN, abs(x), axis, keepdims)
        return _sum(tape, abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)
    if len(axes) != 2 or ord not in (1, -1, np.inf, -np.inf):
        tape.refuse(f"the matrix norm {ord!r}", "Use the norm 1, np.inf or 'fro', or flatten.")
    sums = _sum(tape, abs(x), axes[0 if abs(ord) == 1 else 1], keepdims=True)
    return _reduce(Op.MAX if ord > 0 else Op.MIN, sums, axes, keepdims)


@lowers("searchsorted")
def _searchsorted(tape: Tape, a: Any, v: Any, side: str = "left") -> Any:
    a, v = lift(tape, a), lift(tape, v)[..., None]
    if v.dtype.kind == "f" and a.concrete() is not None:
        # Counted from the other end, so that a NaN goes last.
        return len(a) - (v <= a if side == "left" else v < a).sum(axis=-1)
    return (a < v if side == "left" else a <= v).sum(axis=-1)


@lowers("digitize")
def _digitize(tape: Tape, x: Any, bins: Any, right: bool = False) -> Any:
    if (np.diff(fixed(bins, "a bin edge")) < 0).any():
        tape.refuse("np.digitize with falling edges", "Reverse the edges.")
    return _searchsorted(tape, bins, x, "left" if right else "right")
