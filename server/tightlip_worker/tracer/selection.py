"""`x[mask]` for a mask that depends on the counts.

Its length is unknown, so it is kept as all the rows and the mask until a reduction joins them.
"""

import math
import operator
from typing import Any, NoReturn

import numpy as np

from tightlip_worker.tracer.array import UNKNOWN_LENGTH, Traced, lift
from tightlip_worker.tracer.symbolic import Symbolic, lowers
from tightlip_worker.tracer.tape import Tape


class Selection(Symbolic):
    __slots__ = ("mask", "moved", "rows")

    def __init__(self, rows: Traced, mask: Traced, moved: bool = False) -> None:
        self.tape, self.rows, self.mask = rows.tape, rows, mask
        self.moved = moved
        """The mask was on a later axis, as in x[:, mask], so the order of axes is not NumPy's."""

    def like(self, rows: Traced) -> "Selection":
        return Selection(rows, self.mask, self.moved)

    @property
    def shape(self) -> tuple[Any, ...]:
        return self._refuse() if self.moved else (self.mask.sum().item(), *self.rows.shape[1:])

    @property
    def size(self) -> Any:
        return self.mask.sum().item() * math.prod(self.rows.shape[1:])

    def astype(self, dtype: Any) -> "Selection":
        return self.like(self.rows.astype(dtype))

    def __getitem__(self, key: Any) -> "Selection":
        if not isinstance(key, Selection) or key.rows.dtype != bool or key.rows.ndim > 1:
            self._refuse()
        return Selection(self.rows.copy(), self.mask & self.aligned(key))

    def __len__(self) -> NoReturn:
        self._refuse()

    def __iter__(self) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        self.tape.refuse(*UNKNOWN_LENGTH)

    def aligned(self, other: Any) -> Traced:
        """`other` as an operand for `self.rows`, if it lines up with them for any mask."""
        if isinstance(other, Selection):
            same = np.array_equal(other.mask.ids, self.mask.ids) and other.moved == self.moved
            return other.rows if same and other.rows.ndim == self.rows.ndim else self._refuse()
        operand = lift(self.tape, other)
        return operand if operand.ndim < (1 if self.moved else self.rows.ndim) else self._refuse()

    def row_mask(self) -> Traced:
        return self.mask.reshape(-1, *[1] * (self.rows.ndim - 1))

    def filled(self, fill: Any) -> Any:
        """All rows, with `fill` in those that are not selected."""
        return np.where(self.row_mask(), self.rows, fill)

    def reduce(self, name: str, axis: Any = None, initial: Any = None) -> Any:
        if self.moved and axis is not None:
            self._refuse()
        if isinstance(axis, int) and range(self.rows.ndim)[axis] > 0 and initial is None:
            return Selection(getattr(np, name)(self.rows, axis), self.mask)
        if axis not in (None, 0, -self.rows.ndim):
            self._refuse()
        if name in ("max", "amax", "min", "amin"):
            if initial is not None:
                initial = lift(self.tape, initial).astype(self.rows.dtype)
                return getattr(np, name)(self.filled(initial), axis, initial=initial)
            # An empty selection gives an infinity, so the point fails, as it does in NumPy.
            extreme = getattr(np, name)(self.filled(-np.inf if "max" in name else np.inf), axis)
            return extreme.typed(self.rows.dtype)
        if initial is not None:
            self._refuse()
        if name == "mean":
            return self.filled(0).sum(axis) / (self.size if axis is None else self.shape[0])
        return getattr(np, name)(self.filled(1 if name in ("all", "prod") else 0), axis)


_REDUCTIONS = {"all", "amax", "amin", "any", "count_nonzero", "max", "mean", "min", "prod", "sum"}
_ELEMENTWISE = {"around", "clip", "round", "where"}


def call_function(function: Any, first: Selection, /, *args: Any, **kwargs: Any) -> Any:
    name = function.__name__
    if name in _REDUCTIONS:
        return first.reduce(name, *args, **kwargs)
    if name in ("size", "shape") and not args:
        return getattr(first, name)
    if name not in _ELEMENTWISE or (name == "where" and not args):
        first.tape.refuse(*UNKNOWN_LENGTH)
    operands = [first.aligned(a) if isinstance(a, Symbolic) or np.ndim(a) else a for a in args]
    return first.like(function(first.rows, *operands, **kwargs))


def _locate(a: Traced, key: Any) -> tuple[Traced, Selection]:
    """A view of `a` with the masked axes first, and what the key selects from it."""
    parts = key if isinstance(key, tuple) else (key,)
    others = [i for i, p in enumerate(parts) if not isinstance(p, int | np.integer | slice)]
    mask = parts[others[0]] if len(others) == 1 else None
    if not isinstance(mask, Traced) or mask.dtype != bool:
        a.tape.refuse(
            "indexing with a position that depends on the counts",
            "Use x.max() or np.sort(x) for the largest values, or np.where(mask, a, 0) to select.",
        )
    before, after = parts[: others[0]], parts[others[0] + 1 :]
    axis = sum(isinstance(part, slice) for part in before)
    ids = a.ids[(*before, *[slice(None)] * mask.ndim, *after)]
    view = a.like(np.moveaxis(ids, range(axis, axis + mask.ndim), range(mask.ndim)))
    if mask.shape != view.shape[: mask.ndim]:
        raise IndexError(f"a mask of shape {mask.shape} does not fit the shape {a.shape}")
    rows = view.reshape(mask.size, *view.shape[mask.ndim :]).copy()
    return view, Selection(rows, mask.flatten(), moved=axis > 0)


@lowers("getitem", module=operator)
def _select(a: Traced, key: Any) -> Selection:
    return _locate(a, key)[1]


@lowers("setitem", module=operator)
def _assign(a: Traced, key: Any, value: Any) -> None:
    view, target = _locate(a, key)
    values = target.aligned(value).astype(a.dtype)
    view[...] = np.where(target.row_mask(), values, target.rows).reshape(view.shape)


@lowers("extract")
def _extract(tape: Tape, condition: Any, arr: Any) -> Selection:
    return _select(lift(tape, arr).flat, lift(tape, condition).astype(bool).flat)


@lowers("nonzero")
def _nonzero(tape: Tape, a: Any) -> tuple[Selection, ...]:
    a = lift(tape, a)
    return tuple(_extract(tape, a, places) for places in np.indices(a.shape))


@lowers("flatnonzero")
def _flatnonzero(tape: Tape, a: Any) -> Selection:
    return _nonzero(tape, lift(tape, a).flat)[0]
