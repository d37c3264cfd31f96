"""Ranges and rounding errors of the operations that rearrange or combine many elements."""

import numpy as np

from tightlip_server.tracing import kernels
from tightlip_server.tracing.facts import Facts
from tightlip_server.tracing.interval import Interval, full, up
from tightlip_server.tracing.node import Node
from tightlip_server.tracing.rules import rounding_error
from tightlip_worker.tracer.format import Op


def rearranged(node: Node, operands: list[Facts], sizes: list[int]) -> Facts:
    """GATHER and CONCATENATE."""
    gap = min((a.gap for a in operands if a.varies), default=0.0)
    if node.op is Op.GATHER:
        ends = (end if len(end) == 1 else end[node.payload] for end in operands[0].values)
        return Facts(Interval(*ends), gap=gap)
    parts = [a.values.full(size) for a, size in zip(operands, sizes, strict=True)]
    return Facts(Interval(*map(np.concatenate, zip(*parts, strict=True))), gap=gap)


def columnwise(node: Node, a: Facts) -> Facts:
    """Each of these kernels is monotone in every element; NORM is so in their magnitudes."""
    ends = a.values
    if node.op is Op.NORM:
        ends = Interval(ends.least_magnitude(), ends.magnitude())
    values = Interval(*(kernels.run(node, [full(end, node.work)], 1) for end in ends))

    error = None
    depth = node.rows.bit_length()
    if node.op is Op.NORM:
        error = rounding_error(0.0, values.hi, depth + 2)
    elif node.op in (Op.SUM, Op.CUMSUM):
        # This bounds every partial sum, which the result's own range does not.
        total = kernels.run(node, [full(up(ends.magnitude(), node.rows), node.work)], 1)
        error = rounding_error(node.unit, total, depth if node.op is Op.SUM else node.rows)
    return Facts(values, error=error)
