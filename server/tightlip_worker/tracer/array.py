"""The symbolic array that the function receives in place of the counts."""

import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from tightlip_worker.tracer.format import Op
from tightlip_worker.tracer.symbolic import FUNCTIONS, Symbolic, find, replace, settle
from tightlip_worker.tracer.tape import Ids, Tape

UNKNOWN_LENGTH = (
    "an operation on a selection such as x[x > 5], whose length depends on the counts",
    "Sum or count the selection, or keep the shape with np.where(x > 5, x, 0).",
)
_LARGEST_INT64 = 2.0**63 - 1024  # As a float, 2**63 - 1 rounds up, and would wrap on its way back.


class Traced(Symbolic):
    """An array of element ids, with the dtype that NumPy would give it.

    Views share their ids as NumPy's share memory, so assignment has the usual effect.
    """

    __slots__ = ("dtype", "ids", "python")

    def __init__(self, tape: Tape, ids: Any, dtype: Any, python: bool = False) -> None:
        self.tape = tape
        self.ids: Ids = np.asarray(ids)
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.python = python
        """Whether it stands for a Python number, for which True + True is 2."""

    def like(self, ids: Any) -> "Traced":
        return Traced(self.tape, ids, self.dtype)

    def typed(self, dtype: Any, python: bool = False) -> "Traced":
        """The same values under another dtype, which must be able to hold them."""
        return Traced(self.tape, self.ids, dtype, python)

    def concrete(self) -> Any:
        values = self.tape.constants(self.ids)
        if values is None:
            return None
        if self.dtype == np.int64:
            values = np.asarray(np.minimum(values, _LARGEST_INT64))
        return values.astype(self.dtype).item() if self.python else values.astype(self.dtype)[()]

    def sample(self) -> Any:
        """A plain value of the same type, from which NumPy can work out a result's type."""
        one = np.ones((1,) * self.ndim, self.dtype)
        return one.item() if self.python else one[()]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def T(self) -> "Traced":
        return self.like(self.ids.T)

    @property
    def flat(self) -> "Traced":
        ids = self.ids.reshape(-1)
        if not np.may_share_memory(ids, self.ids):
            ids.flags.writeable = False  # A write to this copy would be lost.
        return self.like(ids)

    @property
    def real(self) -> "Traced":
        return self

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.like, self.ids)

    def __getitem__(self, key: Any) -> Any:
        key = settle(key)
        if find(key) is None:
            return self.like(self.ids[key])
        return FUNCTIONS[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        key = settle(key)
        if find(key) is None:
            self.ids[key] = lift(self.tape, value).astype(self.dtype).ids
        else:
            FUNCTIONS[operator.setitem](self, key, value)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        dtype = np.dtype(dtype)
        if (plain := self.concrete()) is not None:
            return lift(self.tape, np.asarray(plain).astype(dtype))
        if dtype == self.dtype:
            return self.copy() if copy else self.typed(dtype)
        if dtype.kind == "b":
            return apply(Op.SUBTRACT, 1, apply(Op.EQUAL, self, 0)).typed(dtype)
        wraps = dtype.kind == "u" or dtype.itemsize < 4
        if dtype.kind not in "iuf" or (wraps and self.dtype != bool):
            self.tape.refuse(f"a conversion to {dtype}", "Use int or float.")
        whole: Any = np.trunc(self) if dtype.kind != "f" and self.dtype.kind == "f" else self.copy()
        return Traced(self.tape, whole.ids, dtype)

    def copy(self, order: Any = "C") -> "Traced":
        return self.like(self.ids.copy(order))

    def __copy__(self) -> "Traced":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self.copy()

    def reshape(self, *shape: Any, **kwargs: Any) -> "Traced":
        return self.like(self.ids.reshape(*shape, **kwargs))

    def transpose(self, *axes: Any) -> "Traced":
        return self.like(self.ids.transpose(*axes))

    def flatten(self, order: Any = "C") -> "Traced":
        return self.like(self.ids.flatten(order))

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, kind: Any = None) -> None:
        self[...] = np.sort(self, axis)

    def partition(self, kth: Any, axis: int = -1) -> None:
        self[...] = np.partition(self, kth, axis)

    def item(self, *index: Any) -> "Traced":
        return Traced(self.tape, self.ids.item(*index), self.dtype, python=True)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()

    def __round__(self, digits: int | None = None) -> Any:
        rounded = lift(self.tape, np.round(self, digits or 0))
        return rounded.typed(np.int64, python=True) if digits is None else rounded

    def __floor__(self) -> "Traced":
        return lift(self.tape, np.floor(self)).typed(np.int64, python=True)

    def __ceil__(self) -> "Traced":
        return lift(self.tape, np.ceil(self)).typed(np.int64, python=True)

    def __trunc__(self) -> "Traced":
        return self.astype(np.int64).item()


def lift(tape: Tape, value: Any) -> Traced:
    """Anything that NumPy would take as an array of real numbers, as a `Traced`."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, Symbolic):
        tape.refuse(*UNKNOWN_LENGTH)
    if isinstance(value, list | tuple) and find(value) is not None:
        items = [lift(tape, item) for item in value]
        dtype = np.result_type(*{item.dtype for item in items})
        return Traced(tape, np.array([item.ids for item in items]), dtype)
    plain = np.asarray(value)
    if plain.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray):
        tape.refuse(f"a value of type {type(value).__name__}", "Use plain arrays of real numbers.")
    return Traced(tape, tape.constant_ids(plain), plain.dtype, type(value) in (bool, int, float))


def fixed(value: Any, what: str) -> Any:
    """An argument that must not depend on the counts."""
    return replace(
        value, lambda v: v.require(f"{what} that depends on the counts", "Use a constant there.")
    )


def apply(op: Op, *operands: Any) -> Traced:
    """Record an elementwise operation, with broadcasting. The result's dtype is float64."""
    tape = next(operand.tape for operand in operands if isinstance(operand, Traced))
    arrays = [lift(tape, operand).ids for operand in operands]
    shapes = {ids.shape for ids in arrays if ids.ndim} or {()}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if not math.prod(shape):
        return Traced(tape, np.zeros(shape, np.int64), np.float64)
    nodes = tuple(tape.vector(_spread(tape, ids, shape)) for ids in arrays)
    ids = tape.ids(tape.add(op, nodes, max(tape.nodes[node].size for node in nodes)))
    ids = ids.reshape(shape) if ids.size == math.prod(shape) else np.full(shape, ids[0])
    return Traced(tape, ids, np.float64)


def _spread(tape: Tape, ids: Ids, shape: tuple[int, ...]) -> Ids:
    """One id where it serves for every element; else the ids in the result's shape."""
    if ids.size == 1:
        return ids
    values = tape.constants(ids)
    if values is not None and (values == values.item(0)).all():
        return ids.ravel()[:1]
    return ids if ids.shape == shape else np.broadcast_to(ids, shape)
