"""Check every claim that the prover makes on the way, for every pair of neighbours.

`certify` returns the least of several bounds, and slack in one rule can hide a fault in the next,
so the final constant alone is a weak test. Long doubles are fine enough to see one rounding.
"""

from functools import cache

import numpy as np

from tests.tracing.support import grid, steepest
from tightlip_server.tracing import backward, certify, forward, kernels, prover
from tightlip_worker.tracer.format import ELEMENTWISE, Op

OWN_ROUNDING = 16 * np.finfo(np.longdouble).eps
ON_REAL_NUMBERS = {
    Op.SUM: lambda a: a.sum(axis=0),
    Op.CUMSUM: lambda a: a.cumsum(axis=0),
    Op.NORM: lambda a: np.sqrt((a * a).sum(axis=0)),
}


@cache
def neighbours(cells, max_count):
    points = grid(cells, max_count)
    lower, cell = np.nonzero(points < max_count)
    return points, lower, lower + (max_count + 1) ** (cells - 1 - cell), cell


def assert_each_part_holds(trace):
    constant, cells = certify(trace), np.arange(trace.cells)
    points, lower, upper, stepped = neighbours(trace.cells, trace.max_count)
    with np.errstate(all="ignore"):
        known = prover.analyse(trace)
        passes = [backward.bound_cells(trace, known), forward.bound_cells(trace, known, cells)]
        followed = forward.follow(trace, known, cells)
        values = [points.T.astype(float)]
        for node in trace.nodes[1:]:
            values.append(kernels.run(node, [values[i] for i in node.operands], len(points)))
        values = [np.broadcast_to(v, (len(v), len(points))).astype(np.longdouble) for v in values]
        moves = [v[:, upper] - v[:, lower] for v in values]

        for index, facts in known.items():
            node, value, move = trace.nodes[index], values[index], moves[index]
            assert ((facts.values.lo <= value) & (value <= facts.values.hi)).all()
            assert not node.unit or not (value % node.unit).any()
            assert (abs(move[move != 0]) >= facts.gap).all()
            assert facts.varies or not move.any()
            least, most = (end[:, stepped] for end in followed[index])
            assert ((least <= move) & (move <= most)).all()
            error = 0 if facts.error is None else facts.error
            if node.op in ELEMENTWISE:
                _assert_links_hold(facts.links, error, move, moves)
            elif node.op in ON_REAL_NUMBERS:
                operand, real = values[node.operands[0]], ON_REAL_NUMBERS[node.op]
                lost = value - real(operand.reshape(node.rows, -1)).reshape(value.shape)
                slack = OWN_ROUNDING * abs(operand).sum(axis=0).max()
                assert (abs(lost[:, upper] - lost[:, lower]) <= error + slack).all()

    for cell in cells:
        bound = np.fmin.reduce([constant, *(bounds[cell] for bounds in passes)])
        assert steepest(trace, [cell]) <= float(bound)


def _assert_links_hold(links, error, move, moves):
    least = most = size = 0
    for source, slope, _ in links:
        ends = slope.lo * moves[source], slope.hi * moves[source]
        least, most = least + np.minimum(*ends), most + np.maximum(*ends)
        size = size + np.maximum(*map(abs, ends))
    slack = error + OWN_ROUNDING * size
    # Written so that a NaN slope, which claims nothing, passes.
    assert not ((move < least - slack) | (move > most + slack)).any()
