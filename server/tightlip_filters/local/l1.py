"""The ℓ1-respecting filter: the paper's LocalFilter1.

If no score is above s, a round matches the pairs whose score is above 2s/3 and moves each pair's
ends towards each other by s/3. That leaves no score above 2s/3, and brings the function no farther
from any Lipschitz one. Rounds go on until s <= gamma * c.

Departures: every round is run, where the paper's base case and its mechanism stop early; moves are
rounded down to integers where the claim allows; and a vertex skips rounds that cannot move it.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tightlip_filters.arguments import positive
from tightlip_filters.ball import Integers
from tightlip_filters.grid import Grid
from tightlip_filters.local.base import LocalFilter
from tightlip_filters.local.graph_memo import Graph
from tightlip_filters.local.matching import LocalMatching, RandomOrder
from tightlip_filters.local.memo import Floats
from tightlip_filters.local.violations import Claim, ViolationGraph


class Round(NamedTuple):
    threshold: float
    move: float


def schedule(claim: Claim, gamma: float) -> list[Round]:
    """The rounds that bring every score down to gamma * c."""
    c, worst = claim.lipschitz, claim.high - claim.low
    slack = gamma * c
    # The argument holds for any move up to a third, and an integer one exists while worst >= 3.
    # Rounding the moves down keeps integers whole, and can add a few rounds.
    whole = c.is_integer() and worst.is_integer() and 2 <= slack < worst
    if whole:
        # The two ways to compute the largest step can differ by one, and callers may use either.
        slack = max(2, min(math.floor((1 + gamma) * c) - c, math.floor(Fraction(gamma) * int(c))))
    rounds = []
    while worst > slack and (move := worst // 3 if whole else worst / 3):
        worst -= move
        rounds.append(Round(threshold=worst, move=move))
    return rounds


class _Pending(Exception):
    """Work cannot go on until these vertices have been through round `t`."""

    def __init__(self, t: int, vertices: list[int]) -> None:
        self.t = t
        self.vertices = vertices


class L1Filter(LocalFilter):
    """A function with steps up to (1 + gamma) * lipschitz, and close to `f` in total movement.

    It is at most twice as far from `f` as the nearest Lipschitz function is. A vertex that is in
    no violated pair keeps its value. See LocalFilter for the other arguments.
    """

    def __init__(
        self,
        f: Callable[[Any], Any],
        graph: Graph,
        bounds: tuple[float, float],
        *,
        gamma: float = 0.1,
        lipschitz: float = 1,
        seed: int | None = None,
        vectorized: bool = False,
        narrow: bool = False,
        max_lookups: int | None = None,
        checkpoint: Callable[[], object] | None = None,
    ) -> None:
        self._gamma = positive("gamma", gamma)
        super().__init__(
            f,
            graph,
            bounds,
            lipschitz=lipschitz,
            seed=seed,
            vectorized=vectorized,
            narrow=narrow,
            max_lookups=max_lookups,
            checkpoint=checkpoint,
        )

    @staticmethod
    def honest_lookups(
        grid: Grid, bounds: tuple[float, float], lipschitz: float = 1, gamma: float = 0.1
    ) -> int:
        """The most lookups that one query of a Lipschitz function needs, saturating at 2**63."""
        claim = Claim.checked(bounds, lipschitz)
        rounds = schedule(claim, positive("gamma", gamma))
        return grid.ball_size(claim.radius(claim.low, rounds[-1].threshold)) if rounds else 1

    def _start(self, graph: ViolationGraph) -> None:
        super()._start(graph)
        self._rounds = schedule(graph.claim, self._gamma)
        self._first_rounds: dict[int, int] = {}
        self._after: list[dict[int, float]] = [{} for _ in self._rounds]
        self._matchings: dict[int, LocalMatching] = {}

    def _repair(self, v: int) -> float:
        if self._first_round(v) == len(self._rounds):
            return self._graph.value(v)
        # The paper recurses into the round before. A list of work does so without Python's stack.
        work = [(len(self._rounds) - 1, [v])]
        while work:
            t, vertices = work[-1]
            try:
                while vertices:
                    self._run_round(t, vertices[-1])
                    vertices.pop()
                work.pop()
            except _Pending as pending:
                work.append((pending.t, pending.vertices))
        return self._after[-1][v]

    def _run_round(self, t: int, v: int) -> None:
        if t not in self._matchings:
            neighbors = partial(self._neighbors, t, RandomOrder(self._memo, self.seed, t))
            self._matchings[t] = LocalMatching(neighbors, self._memo.oracle.check_in)
        partner = self._matchings[t].partner(v)
        own, other = self._before(t, np.array([v, v if partner is None else partner]))
        self._after[t][v] = float(own + np.sign(other - own) * self._rounds[t].move)

    def _neighbors(self, t: int, order: RandomOrder, v: int) -> Iterable[int]:
        ids, _ = self._graph.edges(v, self._rounds[t].threshold, partial(self._before, t))
        return order.sort(v, ids)

    def _before(self, t: int, ids: Integers) -> Floats:
        """The values of these vertices as round `t` begins."""
        values = self._graph.values(ids)
        if t > 0:
            after, missing = self._after[t - 1], []
            for i, v in enumerate(ids.tolist()):
                if v in after:
                    values[i] = after[v]
                elif self._first_round(v) < t:
                    missing.append(v)
            if missing:
                raise _Pending(t - 1, missing)
        return values

    def _first_round(self, v: int) -> int:
        """The number of rounds that are sure to leave `v` alone.

        A vertex y that moves up stays more than c * dist(y, z) below its partner z, so it scores
        less with `v` than z did; likewise downwards. So the worst score of `v` cannot grow until
        `v` itself moves, and one ball settles a query of a Lipschitz function.
        """
        if not self._rounds:
            return 0
        if v not in self._first_rounds:
            worst = float(self._graph.edges(v, self._rounds[-1].threshold)[1].max(initial=0))
            self._first_rounds[v] = sum(threshold >= worst for threshold, _ in self._rounds)
        return self._first_rounds[v]
