"""Lower products of vectors and matrices, differences and grouped sums.

All become a gather, a product and a sum, whose order of rounding the server fixes.
"""

import math
import string
from functools import reduce
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, fixed, lift
from tightlip_worker.tracer.symbolic import lowers
from tightlip_worker.tracer.tape import Tape


def _sum_of_products(a: Any, b: Any, axis: int) -> Any:
    products = a * b
    return products.any(axis) if products.dtype == bool else products.sum(axis)


def _by_constant(a: Traced, weights: Any) -> Any:
    """a @ weights, skipping zeros, so that a matrix which groups cells costs little."""
    depth = max(1, int(np.count_nonzero(weights, axis=0).max()))
    a.tape.require_size(len(a) * depth * weights.shape[1])
    rows = np.argsort(weights == 0, axis=0, kind="stable")[:depth]
    return _sum_of_products(a[:, rows], np.take_along_axis(weights, rows, axis=0), 1)


def _matrix_product(a: Traced, b: Traced) -> Any:
    if a.shape[1] != len(b):
        raise ValueError(f"shapes {a.shape} and {b.shape} are not aligned")
    # Only for integers, where no skipped term can be 0 times an infinity.
    if a.dtype.kind != "f" and (weights := b.concrete()) is not None:
        return _by_constant(a, weights)
    if b.dtype.kind != "f" and (weights := a.concrete()) is not None:
        return _by_constant(b.T, weights.T).T
    return _sum_of_products(a.T[:, :, None], b[:, None, :], 0)


@lowers("tensordot")
def _tensordot(tape: Tape, a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    left, right = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    left, right = np.atleast_1d(left).tolist(), np.atleast_1d(right).tolist()
    count = len(left)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    free, shared = a.shape[: a.ndim - count], a.shape[a.ndim - count :]
    if shared != b.shape[:count]:
        raise ValueError(f"shapes {a.shape} and {b.shape} are not aligned")
    product = _matrix_product(a.reshape(-1, math.prod(shared)), b.reshape(math.prod(shared), -1))
    return product.reshape(free + b.shape[count:])


@lowers("dot")
def _dot(tape: Tape, a: Any, b: Any) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    return _tensordot(tape, a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b


def matmul(tape: Tape, a: Any, b: Any) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    if not (a.ndim and b.ndim):
        raise ValueError("matmul needs arrays, not numbers")
    if b.ndim <= 2 or a.ndim == 1:
        return _dot(tape, a, b)
    return _sum_of_products(a[..., None], b[..., None, :, :], -2)


@lowers("inner")
def _inner(tape: Tape, a: Any, b: Any) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    return _tensordot(tape, a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@lowers("vdot")
def _vdot(tape: Tape, a: Any, b: Any) -> Any:
    return _dot(tape, lift(tape, a).flat, lift(tape, b).flat)


@lowers("outer")
def _outer(tape: Tape, a: Any, b: Any) -> Any:
    return lift(tape, a).reshape(-1, 1) * lift(tape, b).flat


@lowers("einsum")
def _einsum(tape: Tape, subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str) or "." in subscripts:
        tape.refuse("np.einsum without a letter for each axis", "Spell out the axes, as 'ij->i'.")
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(inputs) & set(string.ascii_letters))
    output = output if arrow else "".join(c for c in letters if inputs.count(c) == 1)
    order = [c for c in letters if c not in output] + list(output)
    factors = []
    for labels, operand in zip(inputs.split(","), operands, strict=True):
        a, own = lift(tape, operand), "".join(c for c in order if c in labels)
        spread = tuple(slice(None) if c in own else None for c in order)
        factors.append(a.like(np.einsum(f"{labels}->{own}", a.ids)[spread]))
    product: Any = reduce(lambda a, b: a * b, factors)
    summed = tuple(range(len(order) - len(output)))
    return product.any(summed) if product.dtype == bool else product.sum(summed)


@lowers("trace")
def _trace(tape: Tape, a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(lift(tape, a), offset, axis1, axis2).sum(axis=-1)


@lowers("diff")
def _diff(
    tape: Tape, a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Any:
    a = lift(tape, a)
    if n == 0:
        return a  # NumPy then ignores `prepend` and `append`.
    edge = list(a.shape)
    edge[axis] = 1
    parts = [lift(tape, part) for part in (prepend, a, append) if part is not None]
    a = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == bool else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@lowers("ediff1d")
def _ediff1d(tape: Tape, ary: Any) -> Any:
    return _diff(tape, lift(tape, ary).flat)


@lowers("convolve")
def _convolve(tape: Tape, a: Any, v: Any, mode: str = "full") -> Any:
    long, short = sorted((lift(tape, a), lift(tape, v)), key=len, reverse=True)
    n, k = len(long), len(short)
    tape.require_size((n + k) * k)
    start, count = {"full": (0, n + k - 1), "same": ((k - 1) // 2, n), "valid": (k - 1, n - k + 1)}[
        mode
    ]
    windows = np.arange(k)[::-1, None] + np.arange(start, start + count)
    return _sum_of_products(long.like(np.pad(long.ids, k - 1)[windows]), short[:, None], 0)


@lowers("bincount")
def _bincount(tape: Tape, x: Any, weights: Any = None, minlength: int = 0) -> Any:
    labels, weights = np.asarray(fixed(x, "a label in np.bincount")), lift(tape, weights)
    sizes = np.bincount(labels, minlength=minlength)
    tape.require_size(int(sizes.max()) * len(sizes))
    order = np.argsort(labels, kind="stable")
    ranks = np.arange(len(labels)) - (np.cumsum(sizes) - sizes)[labels[order]]
    groups = np.zeros((sizes.max(), len(sizes)), np.int64)
    groups[ranks, labels[order]] = weights.ids[order]
    return Traced(tape, groups, np.float64).sum(axis=0)


@lowers("trapezoid", "trapz")
def _trapezoid(tape: Tape, y: Any, x: Any = None, dx: float = 1.0, axis: int = -1) -> Any:
    y = lift(tape, y).swapaxes(axis, -1)
    if x is not None and lift(tape, x).ndim != 1:
        tape.refuse("np.trapezoid with an `x` of several axes", "Pass one vector of positions.")
    areas = (y[..., 1:] + y[..., :-1]) * (dx if x is None else _diff(tape, x)) / 2
    return areas.swapaxes(axis, -1).sum(axis)
