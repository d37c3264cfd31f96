"""The paper's tolerant tester: estimate the share of vertices that the ℓ0 filter changes.

That share is between the distance to the nearest Lipschitz function and twice that distance, which
tells a distance of ε from one of ratio * ε for any ratio above 2.

Departures: the sample is sized by Chernoff's bound; known bounds replace the truncation, which cuts
nothing in a dimension that can be run; and a grid that the sample's balls would cover is read and
repaired whole, which leaves no sampling error.
"""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tightlip_filters.arguments import checked_seed, positive
from tightlip_filters.grid import Grid
from tightlip_filters.local.graph_memo import Graph
from tightlip_filters.local.grid_memo import BATCH_POINTS
from tightlip_filters.local.l0 import L0Filter
from tightlip_filters.local.memo import Floats, LookupLimitExceeded, Oracle
from tightlip_filters.local.violations import Claim
from tightlip_filters.whole import repair, steepest_edge

MAX_WHOLE_POINTS = 2**24

Pair = tuple[Any, Any]


@dataclass(frozen=True)
class Verdict:
    """The outcome of `tolerant_test`.

    distance: the share of the tested vertices that the ℓ0 filter changes. Up to sampling error,
        it is between the function's distance from the nearest Lipschitz one and twice that.
    violation: two vertices whose clipped values are too far apart, if any were seen.
    samples: how many vertices were tested.
    """

    accepted: bool
    distance: float
    violation: Pair | None
    samples: int
    lookups: int


def tolerant_test(
    f: Callable[[Any], Any],
    graph: Graph,
    epsilon: float,
    *,
    ratio: float = 2.5,
    confidence: float = 0.99,
    bounds: tuple[float, float] | None = None,
    lipschitz: float = 1,
    seed: int | None = None,
    vectorized: bool = False,
    narrow: bool = False,
    max_lookups: int | None = None,
    checkpoint: Callable[[], object] | None = None,
) -> Verdict:
    """Accept if changing a share `epsilon` of the values makes `f` Lipschitz, and reject if
    `ratio * epsilon` must change, each with probability at least `confidence`.

    A value outside `bounds` counts as one that must change, and an undefined one does not. Without
    bounds, every vertex is read. `graph` is a Grid, or a graph that iterates over its vertices.
    The other arguments are those of L0Filter.
    """
    samples, cutoff = sample_plan(epsilon, ratio, confidence)
    oracle = Oracle(f, vectorized, narrow, max_lookups, checkpoint)
    seed = checked_seed(seed)
    lipschitz = positive("lipschitz", lipschitz)
    if bounds is not None:
        claim = Claim.checked(bounds, lipschitz)
        bounds = claim.low, claim.high
    terms: dict[str, Any] = {"lipschitz": lipschitz, "seed": seed, "checkpoint": checkpoint}

    if isinstance(graph, Grid) and _read_whole(graph, bounds, lipschitz, samples, oracle):
        table = _tabulate(oracle, graph)
        bounds = bounds or _finite_range(table)
        if not np.isnan(table).any():
            distance, violation = _test_table(table, graph, bounds, lipschitz, seed)
            return Verdict(distance < cutoff, distance, violation, table.size, table.size)
        # `repair` takes no partial function, so the local filter reads the table.
        sides, lookups = graph.sides, table.size
        strides = np.array([math.prod(sides[axis + 1 :]) for axis in range(len(sides))])
        g = L0Filter(lambda batch: table[batch @ strides], graph, bounds, vectorized=True, **terms)
    else:
        terms |= {"vectorized": vectorized, "narrow": narrow, "max_lookups": max_lookups}
        g, lookups = L0Filter(f, graph, bounds or (0, 0), **terms), 0
        if bounds is None:
            g = g.with_bounds(_finite_range(np.array([g.original(x) for x in _vertices(graph)])))

    tested = changed = 0
    violation = None
    for x in _sample(graph, samples, seed):
        oracle.check_in()
        tested += 1
        if g(x) != (value := g.original(x)) and not math.isnan(value):
            changed += 1
            violation = violation or next(((x, y) for y in g.violations(x)), None)
    distance = changed / tested
    return Verdict(distance < cutoff, distance, violation, tested, lookups or g.lookups)


def sample_plan(epsilon: float, ratio: float, confidence: float) -> tuple[int, float]:
    """How many vertices to draw, and the share of changed ones from which to reject."""
    epsilon, ratio = positive("epsilon", epsilon), positive("ratio", ratio)
    if ratio <= 2:
        raise ValueError("ratio must be above 2, since the filter may change twice what it must")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, not {confidence!r}")
    close, far = 2 * epsilon, ratio * epsilon
    if far >= 1:
        raise ValueError("ratio * epsilon is a share of the vertices, and must be below 1")
    # A binomial share passes t with probability at most exp(-n * divergence(t, p)). This cutoff
    # is equally divergent from both shares.
    tails = math.log1p(-close) - math.log1p(-far)
    cutoff = tails / (tails + math.log(far / close))
    divergence = cutoff * math.log(cutoff / close)
    divergence += (1 - cutoff) * (math.log1p(-cutoff) - math.log1p(-close))
    # Where rounding swallows the divergence, no sample is large enough, and all is tested.
    return math.ceil(-math.log1p(-confidence) / max(divergence, 1e-30)), cutoff


def _read_whole(
    grid: Grid, bounds: tuple[float, float] | None, lipschitz: float, samples: int, oracle: Oracle
) -> bool:
    if bounds is not None:
        sampled = samples * L0Filter.honest_lookups(grid, bounds, lipschitz)
        return grid.size <= min(sampled, MAX_WHOLE_POINTS, oracle.max_lookups or math.inf)
    limit = min(MAX_WHOLE_POINTS, oracle.max_lookups or math.inf)
    if grid.size > limit:
        raise LookupLimitExceeded(
            f"without bounds the tester reads every point, and this grid has more than {limit:,}; "
            "pass bounds=(low, high)"
        )
    return True


def _points(grid: Grid, ranks: Any) -> Any:
    """The points at these positions in row-major order. `unravel_index` has a limit on d."""
    points = np.empty((len(ranks), len(grid.sides)), dtype=np.int64)
    for axis, side in reversed(list(enumerate(grid.sides))):
        ranks, points[:, axis] = np.divmod(ranks, side)
    return points


def _tabulate(oracle: Oracle, grid: Grid) -> Floats:
    table = np.empty(grid.size)
    for start in range(0, table.size, BATCH_POINTS):
        batch = _points(grid, np.arange(start, min(start + BATCH_POINTS, table.size)))
        table[start : start + len(batch)] = oracle.read(
            batch.astype(grid.dtype) if oracle.narrow else batch
        )
    return table


def _finite_range(values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0, 0)


def _test_table(
    table: Floats, grid: Grid, bounds: tuple[float, float], lipschitz: float, seed: int
) -> tuple[float, Pair | None]:
    clipped = table.clip(*bounds).reshape([side for side in grid.sides if side > 1] or [1])
    exact = lipschitz.is_integer() and np.abs(clipped).max() <= 2**53 and not (clipped % 1).any()
    if exact:
        clipped, lipschitz = clipped.astype(np.int64), int(lipschitz)
    else:
        # The local filters' allowance for rounding, so that both ways accept the same functions.
        lipschitz += Claim(*bounds, lipschitz).least_tolerance
    repaired = repair(clipped, "l0", lipschitz, seed=seed % 2**63)
    distance = float(np.mean(repaired.ravel() != table))
    if np.array_equal(repaired, clipped) or (edge := steepest_edge(clipped)) is None:
        return distance, None
    x, y = _points(grid, np.ravel_multi_index(tuple(np.transpose(edge)), clipped.shape)).tolist()
    return distance, (tuple(x), tuple(y))


def _vertices(graph: Any) -> list[Any]:
    if not isinstance(graph, Iterable):
        raise TypeError("to be sampled, graph must be a Grid or iterate over its vertices")
    if not (vertices := list(graph)):
        raise ValueError("graph has no vertices")
    return vertices


def _sample(graph: Graph, count: int, seed: int) -> Iterable[Any]:
    """Independent uniform vertices, or each vertex once if there are no more than `count`."""
    rng = random.Random(f"sample {seed:x}")
    if not isinstance(graph, Grid):
        vertices = _vertices(graph)
        return vertices if len(vertices) <= count else rng.choices(vertices, k=count)
    if graph.size <= count:
        return graph
    return (tuple(map(rng.randrange, graph.sides)) for _ in range(count))
