"""Lookups on demand, in workers that keep their state.

The function sees where the points lie. So they must be public, as a noisy histogram is, or the
client trusted, as in the `local` evaluation.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from tightlip import wire
from tightlip_server.evaluation.crew import Crew
from tightlip_server.sandbox import Sandbox, Trial
from tightlip_server.sandbox.worker import Points, Values


class OutOfTime(Exception):
    """The lookups took longer than the plan allowed."""


class Lookups:
    """A vectorised function. Its `seconds` run from its creation, and cover all calls."""

    def __init__(
        self,
        sandbox: Sandbox,
        function: wire.Function,
        shape: Sequence[int],
        trial: Trial,
        seconds: float,
    ) -> None:
        self._crew = Crew(sandbox, function, shape, trial, seconds)
        self._random = np.random.default_rng()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._crew.close()

    def __call__(self, points: Points) -> Values:
        """The value at each row of `points`, or NaN where the function failed."""
        # A filter lists points outwards from the private one, and the order should not say so.
        order = self._random.permutation(len(points))
        shuffled, in_time = self._crew.run(len(points), lambda a, b: points[order[a:b]])
        if not in_time:
            raise OutOfTime
        values = np.empty_like(shuffled)
        values[order] = shuffled
        return values
