"""The ℓ0-respecting filter: the paper's LocalFilter0.

The vertices of a maximal matching cover every violated pair, and are at most twice as many as must
change. The others keep their values, which extend to a Lipschitz function on the matched ones.

Departure: the extension's floor is the lower bound, where the paper's is 0.
"""

import numpy as np

from tightlip_filters.grid import Grid
from tightlip_filters.local.base import LocalFilter
from tightlip_filters.local.matching import LocalMatching, RandomOrder
from tightlip_filters.local.violations import Claim, ViolationGraph


class L0Filter(LocalFilter):
    """A Lipschitz function that differs from `f` on at most twice as many vertices as any must.

    A vertex that is in no violated pair keeps its value. See LocalFilter for the arguments.
    """

    @staticmethod
    def honest_lookups(grid: Grid, bounds: tuple[float, float], lipschitz: float = 1) -> int:
        """The most lookups that one query of a Lipschitz function needs, saturating at 2**63."""
        claim = Claim.checked(bounds, lipschitz)
        return grid.ball_size(claim.radius(claim.low))

    def _start(self, graph: ViolationGraph) -> None:
        super()._start(graph)
        order = RandomOrder(graph.memo, self.seed)
        self._matching = LocalMatching(
            lambda v: order.sort(v, graph.edges(v)[0]), graph.memo.oracle.check_in
        )

    def _repair(self, v: int) -> float:
        if self._matching.partner(v) is None:
            return self._graph.value(v)
        return self._extend(v)

    def _extend(self, v: int) -> float:
        """The largest f(y) - c * dist(v, y) over unmatched y, and at least the lower bound."""
        claim = self._graph.claim
        ids, distances = self._memo.ball(v, claim.radius(claim.low))
        offers = self._graph.values(ids) - claim.lipschitz * distances
        useful = np.flatnonzero(offers > claim.low)
        # Best first, since finding out whether a vertex is matched costs lookups.
        for i in useful[(-offers[useful]).argsort(kind="stable")]:
            if self._matching.partner(int(ids[i])) is None:
                return float(offers[i])
        return claim.low
