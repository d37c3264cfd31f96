"""A bound on the time that evaluation takes, from the trace alone.

The bound becomes a deadline that hides the point, so each figure is for the worst values:
subnormal numbers, unpredictable branches, cache misses and the worst order for a sort.
`python -m benchmarks.tightness` compares it with hostile traces on the machine at hand.
"""

import math
from collections.abc import Sequence

from tightlip_server.tracing.node import Node
from tightlip_worker.tracer.format import REDUCTIONS, Op

PER_CALL = 200e-6

_PER_NODE = 15e-6
_PER_HALVING = 5e-6
_PER_OPERAND = 3e-6

_PER_ELEMENT = 12e-9
_LIBRARY = (Op.LOG, Op.LOG2, Op.LOG10, Op.LOG1P, Op.EXP, Op.TANH)
_SLOW_ELEMENT = {Op.GATHER: 30e-9, Op.WHERE: 30e-9, Op.CUMSUM: 40e-9, Op.POWER: 1500e-9}
_SLOW_ELEMENT |= dict.fromkeys(_LIBRARY, 750e-9)
_PER_COMPARISON = 20e-9
_PER_SORTED_COLUMN = 200e-9
_PER_SUBNORMAL = 150e-9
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
    return sum(node.work * _per_element(node, nodes) for node in nodes if node.op != Op.CONSTANT)


def _per_element(node: Node, nodes: Sequence[Node]) -> float:
    seconds = _SLOW_ELEMENT.get(node.op, _PER_ELEMENT)
    if node.op is Op.SORT:
        seconds += _PER_COMPARISON * math.log2(node.rows) + _PER_SORTED_COLUMN / node.rows
    # A multiple of a unit is never subnormal.
    if node.op not in _NO_ARITHMETIC and not all(nodes[i].unit for i in node.operands):
        seconds += _PER_SUBNORMAL
    elif node.op is Op.DIVIDE:
        seconds += _PER_SUBNORMAL  # A quotient can be, whatever its operands.
    return seconds
