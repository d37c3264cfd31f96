"""The `local` evaluation: a filter asks for points around x as it needs them.

The value is private for any pure function. The time, and reaching a limit, depend on x, which is
why only trusted clients may ask for it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tightlip import QueryFailed
from tightlip_filters import LookupLimitExceeded
from tightlip_server import noise
from tightlip_server.evaluation.batch import OutOfTime
from tightlip_server.mechanisms.parts.base import Context, Floats, Ints, Points, Question
from tightlip_server.mechanisms.parts.table import Reading
from tightlip_server.mechanisms.parts.units import Units

NOTE = (
    "The lookups are what an honest function needs. One that is too steep needs more; past the "
    "limit the query fails and is still charged."
)


def seconds(question: Question, lookups: int) -> float:
    """The predicted time for an honest function."""
    return 0.02 + lookups * (question.machine.seconds_per_lookup + 2e-6 + question.cells * 4e-9)


@dataclass(frozen=True)
class Neighbourhood:
    """The function in units, for a local filter to query around the private point."""

    context: Context[Ints]
    question: Question
    lookup: Callable[[Points], Floats]
    checkpoint: Callable[[], None]

    def read(self, filtered: Callable[[Ints], float], step: int, epsilon: Fraction) -> Reading:
        """Release `filtered` at x with ε-DP, given that no step changes it by more than `step`."""
        sensitivity = step * self.question.rows_per_person
        with self.context.private(0.0) as x:
            pass
        value = int(filtered(x))
        with self.context.private(noise.seconds()):
            noisy = noise.laplace(value, sensitivity, epsilon)
        return Reading(noisy, noise.scale(sensitivity, epsilon))


@contextmanager
def explore(context: Context[Ints], question: Question, units: Units) -> Iterator[Neighbourhood]:
    """Run the function in a sandbox for the block, and fail the query at the limits."""
    machine = question.machine
    end = time.monotonic() + machine.run_seconds

    def checkpoint() -> None:
        if time.monotonic() > end:
            raise OutOfTime

    try:
        with context.evaluator.lookups(machine.run_seconds) as evaluate:

            def lookup(points: Points) -> Floats:
                return units.encode(evaluate(points)).astype(np.float64)

            yield Neighbourhood(context, question, lookup, checkpoint)
    except (LookupLimitExceeded, OutOfTime):
        # One text for both, with no count: how far the filter got says more about x.
        raise QueryFailed(
            f"The filter ran past the limit of {machine.max_local_lookups:,} lookups or "
            f"{machine.run_seconds:g} s, most likely because the function is steeper than claimed. "
            "The query was charged. Test the claim for free with check()."
        ) from None
