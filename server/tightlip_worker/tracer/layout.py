"""Lower the functions that only rearrange elements, by running them on the ids."""

from functools import partial
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, fixed, lift
from tightlip_worker.tracer.symbolic import FUNCTIONS, lowers
from tightlip_worker.tracer.tape import Tape

# diag, tril and triu fill with 0, which is the id of zero.
_OF_ONE_ARRAY = (
    "array_split broadcast_to copy delete diag diagflat diagonal "
    "dsplit expand_dims flip fliplr flipud hsplit matrix_transpose moveaxis ravel repeat reshape "
    "resize roll rollaxis rot90 split squeeze swapaxes take take_along_axis tile transpose tril "
    "triu unstack vsplit"
)
_OF_A_SEQUENCE = "column_stack concatenate dstack hstack stack vstack"

VIEWS: set[Any] = set()
"""Lowered even for a constant, so that a write through the result reaches the original."""


def _rearrange(function: Any, tape: Tape, a: Any, /, *args: Any, **kwargs: Any) -> Any:
    a = lift(tape, a)
    args, kwargs = fixed((args, kwargs), f"an argument of np.{function.__name__}")
    result = function(a.ids, *args, **kwargs)
    return type(result)(map(a.like, result)) if isinstance(result, list | tuple) else a.like(result)


def _join(function: Any, tape: Tape, arrays: Any, /, *args: Any, **kwargs: Any) -> Traced:
    parts, dtype = [lift(tape, part) for part in arrays], kwargs.pop("dtype", None)
    ids = function([part.ids for part in parts], *args, **kwargs)
    joined = Traced(tape, ids, np.result_type(*{part.dtype for part in parts}))
    return joined if dtype is None else joined.astype(dtype)


for _function in (
    *(getattr(np, name) for name in _OF_ONE_ARRAY.split() if hasattr(np, name)),
    np.lib.stride_tricks.sliding_window_view,
):
    FUNCTIONS[_function] = partial(_rearrange, _function)
    VIEWS.add(_function)
for _name in _OF_A_SEQUENCE.split():
    lowers(_name)(partial(_join, getattr(np, _name)))
for _name in ("shape", "ndim", "size"):
    lowers(_name)(
        partial(lambda f, tape, a, *more: f(lift(tape, a).ids, *more), getattr(np, _name))
    )


def _at_least(function: Any, tape: Tape, *arrays: Any) -> Any:
    results = tuple(_rearrange(function, tape, a) for a in arrays)
    return results[0] if len(results) == 1 else results


for _function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
    FUNCTIONS[_function] = partial(_at_least, _function)
    VIEWS.add(_function)


@lowers("append")
def _append(tape: Tape, arr: Any, values: Any, axis: int | None = None) -> Traced:
    return _join(np.concatenate, tape, (arr, values), axis)


@lowers("insert")
def _insert(tape: Tape, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr = lift(tape, arr)
    inserted = lift(tape, values).astype(arr.dtype)
    return arr.like(np.insert(arr.ids, fixed(obj, "a position"), inserted.ids, axis))


@lowers("pad")
def _pad(
    tape: Tape, array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0
) -> Any:
    array = lift(tape, array)
    if mode == "constant":
        fill = lift(tape, constant_values).astype(array.dtype)
        return array.like(np.pad(array.ids, pad_width, constant_values=fill.ids))
    if mode not in ("edge", "reflect", "symmetric", "wrap"):
        tape.refuse(f"np.pad with mode {mode!r}", "Join the parts with np.concatenate.")
    return array.like(np.pad(array.ids, pad_width, mode))


@lowers("broadcast_arrays")
def _broadcast_arrays(tape: Tape, *args: Any) -> tuple[Traced, ...]:
    arrays = [lift(tape, a) for a in args]
    return tuple(map(Traced.like, arrays, np.broadcast_arrays(*(a.ids for a in arrays))))


@lowers("full_like")
def _full_like(tape: Tape, a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    a = lift(tape, a)
    ids = np.zeros(a.shape if shape is None else shape, np.int64)
    result = Traced(tape, ids, a.dtype if dtype is None else dtype)
    result[...] = fill_value
    return result


lowers("zeros_like", "empty_like")(lambda tape, a, *rest, **kw: _full_like(tape, a, 0, *rest, **kw))
lowers("ones_like")(lambda tape, a, *rest, **kw: _full_like(tape, a, 1, *rest, **kw))
lowers("astype")(lambda tape, a, dtype, copy=True: lift(tape, a).astype(dtype, copy))


@lowers("fill_diagonal")
def _fill_diagonal(tape: Tape, a: Any, val: Any) -> None:
    if not isinstance(a, Traced):
        tape.refuse("a write of counts into a plain array", "Start from np.zeros_like(x).")
    np.fill_diagonal(a.ids, lift(tape, val).astype(a.dtype).ids)


@lowers("apply_along_axis")
def _apply_along_axis(
    tape: Tape, func1d: Any, axis: int, arr: Any, *args: Any, **kw: Any
) -> Traced:
    arr, dtypes = lift(tape, arr), []

    def on_ids(ids: Any) -> Any:
        result = lift(tape, func1d(arr.like(ids), *args, **kw))
        dtypes.append(result.dtype)  # As in NumPy, the first result sets the type.
        return result.astype(dtypes[0]).ids

    return Traced(tape, np.apply_along_axis(on_ids, axis, arr.ids), dtypes[0])
