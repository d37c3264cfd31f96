"""Route a NumPy call on symbolic values to its lowering."""

from typing import Any

import numpy as np

from tightlip_worker.tracer import elementwise, layout, linear, reductions, selection
from tightlip_worker.tracer.array import Traced, fixed, lift
from tightlip_worker.tracer.selection import Selection
from tightlip_worker.tracer.symbolic import (
    FUNCTIONS,
    Symbolic,
    find,
    lowers,
    refuse_function,
    settle,
)
from tightlip_worker.tracer.tape import Tape

__all__ = ["call_function", "call_ufunc", "reductions"]  # Importing `reductions` registers it.

_REDUCERS: dict[str, Any] = {
    "add": np.sum,
    "multiply": np.prod,
    "maximum": np.max,
    "minimum": np.min,
    "logical_or": np.any,
    "logical_and": np.all,
}
_WRITERS = {np.copyto, np.fill_diagonal, np.place, np.put, np.put_along_axis, np.putmask}


def _relift(tape: Tape, result: Any) -> Any:
    """Keep a constant array symbolic, as the function may yet store counts in it."""
    numeric = type(result) is np.ndarray and result.dtype.kind in "biuf"
    return lift(tape, result) if numeric else result


def _store(tape: Tape, out: Any, result: Any) -> Any:
    if out is None:
        return result
    if isinstance(out, Selection):
        _store(tape, out.rows, out.aligned(result))
        return out
    if isinstance(out, Traced) and out.ndim == 0:
        return result  # `a += b` on a number only rebinds `a`.
    if not isinstance(out, Traced):
        tape.refuse("a write of counts into a plain array", "Write a = a + b in place of a += b.")
    result = lift(tape, result)
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"cannot store {result.dtype} in an array of {out.dtype}")
    out[...] = result
    return out


def call_function(tape: Tape, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    kwargs = dict(kwargs)
    out = kwargs.pop("out", None)
    if function not in layout.VIEWS and function not in _WRITERS:
        plain_args, plain_kwargs = settle((args, kwargs))
        if find((plain_args, plain_kwargs)) is None:
            return _store(tape, out, _relift(tape, function(*plain_args, **plain_kwargs)))
    if args and isinstance(args[0], Selection):
        return _store(tape, out, selection.call_function(function, *args, **kwargs))
    if function not in FUNCTIONS:
        refuse_function(tape, function.__name__)
    return _store(tape, out, FUNCTIONS[function](tape, *args, **kwargs))


def call_ufunc(tape: Tape, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
    out = kwargs.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    if method == "at":
        return _at(tape, ufunc, *inputs)
    mask = kwargs.pop("where", True) if method == "__call__" else True
    plain = settle(inputs)
    if find(plain) is None:
        result = _relift(tape, getattr(ufunc, method)(*plain, **kwargs))
    elif method == "__call__":
        result = _call(tape, ufunc, *inputs, **kwargs)
    else:
        result = _METHODS[method](tape, ufunc, *inputs, **kwargs)
    if mask is not True:
        if out is None:
            tape.refuse(f"`{ufunc.__name__}` with `where` but no `out`", "Use np.where.")
        result = elementwise.where(tape, mask, result, out)
    return _store(tape, out, result)


def _call(tape: Tape, ufunc: np.ufunc, *inputs: Any, dtype: Any = None) -> Any:
    if ufunc is np.matmul:
        return linear.matmul(tape, *inputs)
    if ufunc is np.divmod:
        return _call(tape, np.floor_divide, *inputs), _call(tape, np.remainder, *inputs)
    for chosen in inputs:
        if isinstance(chosen, Selection):
            rows = _call(tape, ufunc, *map(chosen.aligned, inputs), dtype=dtype)
            return chosen.like(rows)
    # A comparison takes dtype=bool as the type of its result alone.
    if dtype is not None and np.dtype(dtype) != bool:
        inputs = tuple(lift(tape, value).astype(dtype) for value in inputs)
    return elementwise.call(tape, ufunc, *inputs)


def _reduce(tape: Tape, ufunc: np.ufunc, a: Any, axis: Any = 0, **kwargs: Any) -> Any:
    if ufunc.__name__ not in _REDUCERS:
        refuse_function(tape, f"{ufunc.__name__}.reduce")
    given = {name: value for name, value in kwargs.items() if value is not None}
    return call_function(tape, _REDUCERS[ufunc.__name__], (a, axis), given)


def _accumulate(tape: Tape, ufunc: np.ufunc, a: Any, axis: int = 0, dtype: Any = None) -> Any:
    a = lift(tape, a)
    if ufunc is np.add:
        return np.cumsum(a, axis, dtype)
    if ufunc.__name__ not in _REDUCERS or dtype is not None:
        refuse_function(tape, f"{ufunc.__name__}.accumulate")
    kind = ufunc.accumulate(np.ones(1, a.dtype)).dtype
    running = a.like(np.moveaxis(a.ids, axis, 0)).astype(kind)
    span = 1
    while span < len(running):
        running[span:] = ufunc(running[:-span], running[span:])
        span *= 2
    return running.like(np.moveaxis(running.ids, 0, axis))


@lowers("cumprod")
def _cumprod(tape: Tape, a: Any, axis: int | None = None) -> Any:
    return _accumulate(tape, np.multiply, lift(tape, a).flat if axis is None else a, axis or 0)


def _reduceat(tape: Tape, ufunc: np.ufunc, a: Any, indices: Any, axis: int = 0) -> Any:
    a = lift(tape, a)
    a, starts = np.moveaxis(a, axis, 0), list(fixed(indices, "an index"))
    spans = zip(starts, [*starts[1:], len(a)], strict=True)
    return np.stack([_reduce(tape, ufunc, a[i : max(j, i + 1)]) for i, j in spans], axis)


def _outer(tape: Tape, ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


def _at(tape: Tape, ufunc: np.ufunc, *inputs: Any) -> None:
    tape.refuse(f"`{ufunc.__name__}.at`", "Group cells with np.bincount(labels, weights=x).")


_METHODS: dict[str, Any] = {
    "reduce": _reduce,
    "accumulate": _accumulate,
    "reduceat": _reduceat,
    "outer": _outer,
}

FUNCTIONS[np.ufunc] = call_ufunc
FUNCTIONS[Symbolic] = call_function
