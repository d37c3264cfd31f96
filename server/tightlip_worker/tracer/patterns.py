"""Recognise spellings that have an equal form with a much smaller provable constant."""

import numpy as np

from tightlip_worker.tracer.array import Traced, apply
from tightlip_worker.tracer.format import KEEP_UNIT, WHOLE, Op

_LONGEST_SEARCH = 200


def is_whole(a: Traced) -> bool:
    """True only if all values are whole numbers, whatever the dtype says."""
    pending = [a.tape.vector(a.ids)]
    seen: set[int] = set()
    while pending and len(seen) < _LONGEST_SEARCH:
        if (index := pending.pop()) in seen:
            continue
        seen.add(index)
        node = a.tape.nodes[index]
        if node.op is Op.CONSTANT:
            values = np.frombuffer(node.payload, "<f8")
            if (np.floor(values) != values).any():
                return False
        elif node.op in KEEP_UNIT or node.op is Op.MULTIPLY:
            pending += node.operands
        elif node.op not in WHOLE:
            return False
    return not pending


def as_norm(a: Traced) -> Traced | None:
    """The square root of `a`, if that is a sum or mean of squares."""
    tape = a.tape
    total, scale = tape.source(a.ids), 1.0
    if total and total.op in (Op.MULTIPLY, Op.DIVIDE):
        factor = tape.nodes[total.operands[1]]
        if factor.op is Op.CONSTANT and factor.size == 1:
            value = np.frombuffer(factor.payload, "<f8")[0]
            scale = value if total.op is Op.MULTIPLY else 1 / value
            total = tape.nodes[total.operands[0]]
    if not total or total.op is not Op.SUM or not 0 < scale < np.inf:
        return None
    square = tape.nodes[total.operands[0]]
    places = np.arange(square.size)
    if square.op is Op.GATHER:
        places, square = np.frombuffer(square.payload, "<u4"), tape.nodes[square.operands[0]]
    if square.op is not Op.MULTIPLY or square.operands[0] != square.operands[1]:
        return None
    terms = tape.vector(tape.ids(square.operands[0])[places])
    ids = tape.ids(tape.add(Op.NORM, (terms,), total.size, total.rows))
    norm = Traced(tape, ids.reshape(a.shape), np.float64)
    return norm if scale == 1 else apply(Op.MULTIPLY, norm, scale**0.5)


def as_extreme(chosen: Traced) -> Op | None:
    """MINIMUM or MAXIMUM, if this result of np.where picks between the values that it compares."""
    node = chosen.tape.source(chosen.ids) if chosen.size else None
    if node is None:
        return None
    test, branches = chosen.tape.nodes[node.operands[0]], node.operands[1:]
    if test.op not in (Op.LESS, Op.LESS_EQUAL):
        return None
    return {test.operands: Op.MINIMUM, test.operands[::-1]: Op.MAXIMUM}.get(branches)
