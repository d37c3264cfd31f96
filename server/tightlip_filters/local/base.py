"""What the two local filters share: their arguments, their memo and their lookup count."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

from tightlip_filters.arguments import checked_seed
from tightlip_filters.grid import Grid
from tightlip_filters.local.graph_memo import Graph, GraphMemo
from tightlip_filters.local.grid_memo import GridMemo
from tightlip_filters.local.memo import Oracle
from tightlip_filters.local.violations import Claim, ViolationGraph


class LocalFilter(ABC):
    """Query access to a repaired copy of `f`. An instance is for one thread at a time.

    f: takes a vertex and returns a number, or None or NaN where it is undefined.
    graph: a Grid, or any undirected graph with `neighbors(vertex)`.
    bounds: (low, high); the values of `f` are clipped to them.
    lipschitz: the most that the function should move along an edge.
    seed: fixes the repaired function, for any order of queries and in any process. By default
        it is fresh, and kept in `self.seed`.
    vectorized: `f` takes a batch and returns a number for each of its vertices. A batch is an
        (m, d) int64 array of up to 8 MB on a Grid, and a list on other graphs.
    narrow: batches on a Grid use `graph.dtype`, in which arithmetic may wrap.
    max_lookups: raise LookupLimitExceeded rather than read more vertices than this in all,
        which also bounds memory.
    checkpoint: called between short pieces of work; it may raise to stop a query.
    """

    def __init__(
        self,
        f: Callable[[Any], Any],
        graph: Graph,
        bounds: tuple[float, float],
        *,
        lipschitz: float = 1,
        seed: int | None = None,
        vectorized: bool = False,
        narrow: bool = False,
        max_lookups: int | None = None,
        checkpoint: Callable[[], object] | None = None,
    ) -> None:
        oracle = Oracle(f, vectorized, narrow, max_lookups, checkpoint)
        self.seed = checked_seed(seed)
        self._memo = (
            GridMemo(oracle, graph) if isinstance(graph, Grid) else GraphMemo(oracle, graph)
        )
        self._start(ViolationGraph(self._memo, Claim.checked(bounds, lipschitz)))

    def __call__(self, x: Any) -> float:
        """The repaired value at `x`; NaN exactly where `f` is undefined."""
        return self._repair(self._memo.find(x))

    @property
    def lookups(self) -> int:
        """How many vertices have been read, by this filter and those that share its memo."""
        return self._memo.lookups

    def original(self, x: Any) -> float:
        """The value of `f` at `x`, neither clipped nor repaired."""
        v = self._memo.find(x)
        return float(self._memo.values[v])

    def violations(self, x: Any) -> list[Any]:
        """The vertices whose clipped values are too far from that of `x`, the worst first."""
        ids, scores = self._graph.edges(self._memo.find(x))
        return [self._memo.vertex(v) for v in ids[(-scores).argsort(kind="stable")].tolist()]

    def with_bounds(self, bounds: tuple[float, float]) -> Self:
        """The same filter for other bounds. The two share their memo, lookup count and limit."""
        other = copy.copy(self)
        other._start(ViolationGraph(self._memo, Claim.checked(bounds, self._graph.claim.lipschitz)))
        return other

    @abstractmethod
    def _start(self, graph: ViolationGraph) -> None:
        """Set up all that depends on the bounds."""
        self._graph = graph

    @abstractmethod
    def _repair(self, v: int) -> float: ...
