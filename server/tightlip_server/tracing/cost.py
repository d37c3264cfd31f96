"""A bound on the time that evaluation takes, from the trace alone.

The bound becomes a deadline that hides the point, so each figure is for the worst values:
subnormal numbers, unpredictable branches, cache misses and the worst order for a sort.
`python -m benchmarks.tightness` compares it with hostile traces on the machine at hand.
"""

import math
from collections.abc import Sequence

import numpy as np

from tightlip_server.tracing.node import Node
from tightlip_worker.tracer.format import REDUCTIONS, Op

PER_CALL = 200e-6

_PER_NODE = 15e-6
_PER_HALVING = 5e-6
_PER_OPERAND = 3e-6

_PER_ELEMENT = 12e-9
_LIBRARY = (Op.LOG, Op.LOG2, Op.LOG10, Op.LOG1P, Op.EXP, Op.TANH)
_SLOW_ELEMENT = {Op.GATHER: 30e-9, Op.WHERE: 30e-9, Op.CUMSUM: 40e-9, Op.POWER: 1500e-9}
_SLOW_ELEMENT |= {Op.CONSTANT: 0.0} | dict.fromkeys(_LIBRARY, 750e-9)
_PER_COMPARISON = 20e-9
_PER_SORTED_COLUMN = 200e-9
_PER_SUBNORMAL = 150e-9
_SAFE_GRAIN = 2.0**-500  # Its square is not subnormal either.
_NO_ARITHMETIC = {Op.INPUT, Op.CONSTANT, Op.GATHER, Op.CONCATENATE, Op.ABS, Op.WHERE}


def per_batch(nodes: Sequence[Node]) -> float:
    """The interpreter's share, which is the same for any number of points."""
    return sum(
        _PER_NODE * (3 if node.op in _LIBRARY or node.op is Op.POWER else 1)
        + _PER_OPERAND * len(node.operands)
        + (_PER_HALVING * node.rows.bit_length() if node.op in REDUCTIONS else 0)
        for node in nodes
    )


def per_point(nodes: Sequence[Node]) -> float:
    seconds, grain = 0.0, grains(nodes)
    for index, node in enumerate(nodes):
        each = _SLOW_ELEMENT.get(node.op, _PER_ELEMENT)
        if node.op is Op.SORT:
            each += _PER_COMPARISON * math.log2(node.rows) + _PER_SORTED_COLUMN / node.rows
        finest = min(grain[i] for i in (*node.operands, index))
        if node.op not in _NO_ARITHMETIC and finest < _SAFE_GRAIN:
            each += _PER_SUBNORMAL
        seconds += node.work * each
    return seconds


def grains(nodes: Sequence[Node]) -> list[float]:
    """For each node, a lower bound on a power of two of which all its values are multiples."""
    found: list[float] = []
    for node in nodes:
        found.append(node.unit or _grain(node, nodes, [found[i] for i in node.operands]))
    return found


def _grain(node: Node, nodes: Sequence[Node], operands: list[float]) -> float:
    """A float of magnitude m or more is a multiple of a power of two above m · 2**-53."""
    if node.op is Op.CONSTANT:
        sizes = np.abs(node.payload)
        return float(sizes.min(where=sizes > 0, initial=1.0)) * 2.0**-53
    if node.op is Op.MULTIPLY:
        return operands[0] * operands[1]
    if node.op is Op.DIVIDE and (divisor := nodes[node.operands[1]]).op is Op.CONSTANT:
        return operands[0] / float(np.fmax.reduce(np.abs(divisor.payload), initial=1.0)) * 2.0**-53
    if node.op in (Op.SQRT, Op.NORM):
        return operands[0] * 2.0**-53
    return 0.0 if node.op in (*_LIBRARY, Op.DIVIDE, Op.POWER) else min(operands)
