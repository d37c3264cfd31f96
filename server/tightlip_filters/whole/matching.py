"""A maximal matching in the violation graph of a table, found without listing its edges.

A *hop* moves a power of two along one axis. Any point is reached from any other, by a shortest
path, through taking or skipping each hop once. So the paths from a point form a search tree with
one level for each hop, and the trees of all points share their nodes: a node is a point and the
number of hops still open.

A node's *label* is the least `value + step * distance` among the unmatched points below it. A
search for a partner enters only nodes whose label is below what it needs, so it walks straight to
one. Matching removes points, which leaves labels too low but never too high: a search that is
misled raises the labels on its way back, and after many such detours all are computed afresh.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.whole import kernels
from tightlip_filters.whole.kernels import GONE
from tightlip_filters.whole.steps import lines_along

# Labels are stored at every other level, which halves the memory for little time.
SPACING = 2
# This many detours for each point take about as long as computing all labels afresh.
DETOURS_PER_POINT = 2


def match_the_rest(table: NDArray[np.int64], step: int, axes: list[int]) -> None:
    """Match violated pairs until none is left, setting both ends to GONE in place."""
    values = table.reshape(-1)
    spread = int(values.max(where=values != GONE, initial=0))
    # Short hops are at the leaves, so that the points below a node lie close together. A hop that
    # costs the whole spread of the values is part of no violation.
    strides = [1 << bit for bit in range(64) if step << bit < spread]
    hops = [(stride, axis) for stride in strides for axis in axes if stride < table.shape[axis]]
    geometry = np.array(
        [(stride, table.shape[axis], math.prod(table.shape[axis + 1 :])) for stride, axis in hops],
        dtype=np.int64,
    )
    labels = np.empty((math.ceil(len(hops) / SPACING) + 1, *table.shape), dtype=np.int64)
    labels[0] = table
    flat = labels.reshape(len(labels), -1)

    queue = np.flatnonzero(values != GONE)
    detours = DETOURS_PER_POINT * values.size
    while queue.size:
        _relabel(labels, hops, step)
        own = flat[0, queue]
        queue = queue[(flat[-1, queue] < own) & (own != GONE)]
        # Highest first: a label that was raised for one search then mostly stops the next ones.
        # Within a step, points keep their order in memory, which the caches repay.
        queue = queue[np.argsort(-(values[queue] // step), kind="stable")]
        queue = queue[kernels.match_by_search(flat, geometry, SPACING, step, queue, detours) :]
    table[...] = labels[0]


def _relabel(labels: NDArray[np.int64], hops: list[tuple[int, int]], step: int) -> None:
    source, scratch = labels[0], np.empty_like(labels[0])
    for level, (stride, axis) in enumerate(hops, start=1):
        stored = level % SPACING == 0 or level == len(hops)
        target = labels[math.ceil(level / SPACING)] if stored else scratch
        kernels.hop(lines_along(source, axis), lines_along(target, axis), stride, stride * step)
        source = target
