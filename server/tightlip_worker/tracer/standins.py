"""Stand-ins for the builtins and library functions that offer a symbolic value no hook.

Each does just what the original does unless it is given a symbolic value.
"""

import builtins
import heapq
import math
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, lift
from tightlip_worker.tracer.selection import Selection
from tightlip_worker.tracer.symbolic import Symbolic, find


class _Type(type):
    """The type of a stand-in for `float` or the like, which also serves as a dtype."""

    real: Any
    dtype: np.dtype[Any]

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if len(args) != 1 or not isinstance(args[0], Traced):
            return cls.real(*args, **kwargs)
        converted = args[0].astype(cls.dtype)
        return converted if issubclass(cls.real, np.generic) else converted.item()

    def __instancecheck__(cls, value: Any) -> bool:
        return _isinstance(value, cls.real)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.real, name)

    def __eq__(cls, other: object) -> bool:
        return other is cls or bool(cls.real == other)

    def __hash__(cls) -> int:
        return hash(cls.real)


def _isinstance(value: Any, kinds: Any) -> bool:
    return isinstance(_sample(value), kinds)


def _sample(value: Any) -> Any:
    return value.sample() if isinstance(value, Traced) else value


def _gather(values: Any) -> tuple[Any, Any]:
    """The items of an iterable, and one symbolic array of them if they make one."""
    if isinstance(values, Symbolic):
        return values, values
    items = list(values)
    first = next((item for item in items if isinstance(item, Traced)), None)
    if first is None or any(getattr(item, "shape", ()) != first.shape for item in items):
        return items, None
    return items, lift(first.tape, items)


def _is_vector(array: Any) -> bool:
    return array is not None and (array.rows if isinstance(array, Selection) else array).ndim == 1


def _as_items(result: Any, items: Any) -> Any:
    """A Python number, if that is what all the items are."""
    plain = isinstance(items, list) and all(
        item.python if isinstance(item, Traced) else type(item) in (bool, int, float)
        for item in items
    )
    return result.item() if plain else result


def _sum(values: Any, /, start: Any = 0) -> Any:
    items, array = _gather(values)
    # From a true or false start, NumPy's booleans add up as "or".
    if array is None or _isinstance(start, bool | np.bool_):
        return sum(items, start)
    total = _as_items(array.sum(axis=0), items)
    return total if type(start) is int and start == 0 else start + total


def _extreme(builtin: Any, *args: Any, **kwargs: Any) -> Any:
    if not args or kwargs.get("key") is not None:
        return builtin(*args, **kwargs)
    items, array = _gather(args[0] if len(args) == 1 else args)
    if not _is_vector(array) or (isinstance(array, Traced) and not array.size):
        return builtin(items, **kwargs)
    if isinstance(array, Selection) and "default" in kwargs:
        return np.where(array.mask.any(), array.reduce(builtin.__name__), kwargs["default"])
    if isinstance(items, list) and len(items) == 2:
        # As a pair, a constant stays a single number, which the prover can use.
        return _as_items((np.maximum if builtin is max else np.minimum)(*items), items)
    return _as_items(getattr(array, builtin.__name__)(), items)


def _sorted(values: Any, /, *, key: Any = None, reverse: bool = False) -> Any:
    items, array = _gather(values)
    if key is not None or not _is_vector(array):
        return sorted(items, key=key, reverse=reverse)
    ordered = np.sort(array)[:: -1 if reverse else 1]
    return ordered.tolist() if _as_items(ordered[:1], items).ndim == 0 else list(ordered)


def _top(reverse: bool, n: int, iterable: Any, key: Any = None) -> Any:
    return _sorted(iterable, key=key, reverse=reverse)[: max(n, 0)]


def _logical(builtin: Any, values: Any, /) -> Any:
    if not isinstance(values, Symbolic):
        # Stop at the first plain item that decides the result, as the builtin does.
        undecided = []
        for item in values:
            if isinstance(item, Symbolic):
                undecided.append(item)
            elif bool(item) == (builtin is any):
                return builtin is any
        values = undecided
    items, array = _gather(values)
    return getattr(array, builtin.__name__)().item() if _is_vector(array) else builtin(items)


def _len(value: Any, /) -> Any:
    return value.shape[0] if isinstance(value, Selection) else len(value)


def _on_numbers(real: Any, lowered: Callable[..., Any]) -> Callable[..., Any]:
    def standin(*args: Any, **kwargs: Any) -> Any:
        return real(*args, **kwargs) if find(args) is None else lowered(*args, **kwargs).item()

    return standin


def _on_iterable(real: Any, lowered: Callable[..., Any]) -> Callable[..., Any]:
    def standin(values: Any, /, *args: Any, **kwargs: Any) -> Any:
        items, array = _gather(values)
        if args or kwargs or not _is_vector(array):
            return real(items, *args, **kwargs)
        return lowered(array).item()

    return standin


def _log(value: Any, base: Any = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


def _hypot(*sides: Any) -> Any:
    return np.linalg.norm(_gather(sides)[1])


_TYPES = (bool, int, float, np.bool_, np.int32, np.int64, np.float32, np.float64)
_SAME_IN_NUMPY = "exp expm1 fabs isfinite isinf isnan log10 log1p log2 sqrt tanh"

STANDINS: dict[Any, Any] = {
    **{t: _Type(t.__name__, (), {"real": t, "dtype": np.dtype(t)}) for t in _TYPES},
    isinstance: _isinstance,
    np.isscalar: lambda element: np.isscalar(_sample(element)),
    len: _len,
    sum: _sum,
    sorted: _sorted,
    **{builtin: partial(_extreme, builtin) for builtin in (max, min)},
    **{builtin: partial(_logical, builtin) for builtin in (any, all)},
    **{
        getattr(math, name): _on_numbers(getattr(math, name), getattr(np, name))
        for name in _SAME_IN_NUMPY.split()
    },
    heapq.nlargest: partial(_top, True),
    heapq.nsmallest: partial(_top, False),
    math.log: _on_numbers(math.log, _log),
    math.pow: _on_numbers(math.pow, np.float_power),
    math.hypot: _on_numbers(math.hypot, _hypot),
    math.fsum: _on_iterable(math.fsum, partial(np.sum, dtype=float)),
    statistics.fmean: _on_iterable(statistics.fmean, np.mean),
    statistics.median: _on_iterable(statistics.median, np.median),
}

BUILTINS = {
    name: STANDINS.get(value, value) if callable(value) else value
    for name, value in vars(builtins).items()
}
