"""The arithmetic that is really run. Values are float64 arrays of shape (elements, points).

A point's result never depends on the other points in its batch: sums have a fixed order, and
nothing goes through BLAS. The sign of a zero may vary, so no kernel lets it matter.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tightlip_server.tracing.node import Floats, Node
from tightlip_worker.tracer.format import COLUMNWISE, Op


def fold(combine: np.ufunc, rows: Floats) -> Floats:
    """Reduce the first axis by halving it, so that each term meets ⌈log₂ rows⌉ roundings."""
    count = len(rows)
    kept = rows[: (count + 1) // 2].copy()
    while count > 1:
        half = count // 2
        count -= half
        combine(kept[:half], rows[count : count + half], out=kept[:half])
        rows = kept
    return kept[:1].copy()


def _where(condition: Floats, a: Floats, b: Floats) -> Floats:
    return np.where(condition != 0, a, b)


def _library(function: np.ufunc) -> Callable[..., Floats]:
    """NumPy picks among implementations by stride and overlap. Always show it the same layout."""

    def kernel(*operands: Floats) -> Floats:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        buffers = []
        for operand in operands:
            # The spare elements keep a lone value from being treated as a scalar, and keep
            # two buffers from touching.
            buffer = np.ones(shape[0] * shape[1] + 3)[1:-1]
            np.add(operand, 0.0, out=buffer[:-1].reshape(shape))
            buffers.append(buffer)
        function(*buffers, out=buffers[0])
        return buffers[0][:-1].reshape(shape)

    return kernel


KERNELS: dict[Op, Callable[..., Floats]] = {
    Op.SUM: lambda a: fold(np.add, a),
    Op.MAX: lambda a: fold(np.maximum, a),
    Op.MIN: lambda a: fold(np.minimum, a),
    Op.NORM: lambda a: np.sqrt(fold(np.add, a * a)),
    # A merge sort is slower, but no crafted order makes it much slower than a random one does.
    Op.SORT: lambda a: np.sort(a, axis=0, kind="stable"),
    Op.CUMSUM: lambda a: np.cumsum(a, axis=0),
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: lambda a, b: a / (b + 0.0),  # Adding 0.0 turns -0.0 into 0.0.
    Op.MINIMUM: np.minimum,
    Op.MAXIMUM: np.maximum,
    Op.LESS: lambda a, b: (a < b).astype(np.float64),
    Op.LESS_EQUAL: lambda a, b: (a <= b).astype(np.float64),
    Op.EQUAL: lambda a, b: (a == b).astype(np.float64),
    Op.WHERE: _where,
    Op.ABS: np.abs,
    Op.FLOOR: np.floor,
    Op.RINT: np.rint,
    Op.SQRT: np.sqrt,
    Op.POWER: _library(np.power),
    Op.LOG: _library(np.log),
    Op.LOG2: _library(np.log2),
    Op.LOG10: _library(np.log10),
    Op.LOG1P: _library(np.log1p),
    Op.EXP: _library(np.exp),
    Op.TANH: _library(np.tanh),
}


def run(node: Node, operands: Sequence[Floats], points: int) -> Floats:
    """The node's values. An array that is the same at every point may have a single column."""
    if node.op is Op.CONSTANT:
        return node.payload[:, None]
    if node.op is Op.GATHER:
        return operands[0].take(node.payload, axis=0)
    if node.op is Op.CONCATENATE:
        return np.concatenate(
            [a if a.shape[1] == points else a.repeat(points, axis=1) for a in operands]
        )
    if node.op in COLUMNWISE:
        return KERNELS[node.op](operands[0].reshape(node.rows, -1)).reshape(node.size, -1)
    return KERNELS[node.op](*operands)
