"""`subsample`: run a function of rows on random blocks of people, and release a private median.

One person changes one block, and so replaces one result. That moves each candidate's score by at
most 1, so each selection is ε-DP for its share, and the shares sum to ε.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tightlip_server import noise
from tightlip_server.mechanisms.parts.base import (
    Bounds,
    Context,
    Floats,
    Frame,
    Machine,
    Release,
    Route,
    Unfit,
)
from tightlip_server.mechanisms.parts.units import settle

CANDIDATES = 10_001
BLOCKS_AT_UNIT_EPSILON = 100
"""A wild candidate's score is then 50 above the median's, so it wins about once in e^25 draws."""
MIN_BLOCKS, MAX_BLOCKS = 21, 2000
_FREEING_PER_BYTE = 2e-10


@dataclass(frozen=True)
class RowsQuestion:
    """All that is public about a query on rows."""

    epsilon: Fraction
    bounds: list[Bounds]
    several: bool
    """Whether the function returns a list, which may be a list of one."""
    machine: Machine
    blocks: int
    block_bytes: int
    spreads: list[float]
    """The standard deviation of each result over dummy blocks."""

    @property
    def share(self) -> Fraction:
        return self.epsilon / len(self.bounds)


def count_blocks(epsilon: Fraction, results: int) -> int:
    """Enough blocks for the median to stand out of the noise."""
    return min(max(math.ceil(BLOCKS_AT_UNIT_EPSILON * results / epsilon), MIN_BLOCKS), MAX_BLOCKS)


def private_median(values: Floats, bounds: Bounds, epsilon: Fraction) -> float:
    """Select among evenly spaced candidates. The score is the larger of the two sides."""
    low, high = bounds
    # Snapping to candidates lets equal results, such as counts, be their own median.
    places = np.rint((settle(values, bounds) - low) / (high - low) * (CANDIDATES - 1))
    at = np.bincount(places.astype(np.int64), minlength=CANDIDATES)
    through = np.cumsum(at)
    chosen = noise.noisy_argmin(np.maximum(through - at, len(values) - through), epsilon)
    return min(low + (high - low) * chosen / (CANDIDATES - 1), high)


def plan(question: RowsQuestion) -> Route:
    machine, results = question.machine, len(question.bounds)
    blocks, payload = question.blocks, question.block_bytes
    selecting = results * noise.seconds(CANDIDATES // 2) + blocks * payload * _FREEING_PER_BYTE
    seconds = machine.isolated(blocks, payload) + selecting
    if seconds > machine.max_seconds:
        raise Unfit(
            f"the blocks need {seconds:,.1f} s and the limit is {machine.max_seconds:g} s; "
            "spend more ε, ask for fewer results or blocks, or make the function faster"
        )

    def run(context: Context[list[Frame]]) -> Release:
        with context.evaluator.isolation() as isolation:
            with context.private(0.0) as frames:
                pass
            values = isolation.frames(frames, results if question.several else None, payload)
            with context.private(selecting):
                medians = [
                    private_median(values[:, i], bounds, question.share)
                    for i, bounds in enumerate(question.bounds)
                ]
                # Freeing takes longer for more rows, so it must happen before the deadline.
                del frames
                context.forget()
        said = warnings + _at_the_default(medians, question.bounds)
        return Release(medians if question.several else medians[0], None, said)

    lead = blocks / 4 * float(question.share)
    wild = 1 / (1 + math.exp(min(lead, 700)) * blocks / CANDIDATES)
    warnings = (_too_few(blocks),) if wild > 0.01 else ()
    error = max(
        _error(spread, high - low, blocks, float(question.share), wild)
        for spread, (low, high) in zip(question.spreads, question.bounds, strict=True)
    )
    note = (
        f"The answer is the median over {blocks:,} blocks. A block that is empty or fails counts "
        "as 0, clipped to the bounds. The error is estimated from dummy data."
    )
    return Route(blocks, seconds, error, run, None, (note, *warnings))


def _at_the_default(medians: list[float], bounds: list[Bounds]) -> tuple[str, ...]:
    """A warning that follows from the released values alone."""
    for median, (low, high) in zip(medians, bounds, strict=True):
        if abs(median - settle(math.nan, (low, high))) > (high - low) / (CANDIDATES - 1) * 0.51:
            return ()
    return (
        "The answer is the value that an empty or failed block counts as. If that is a surprise, "
        "the function may fail on the real rows, or need more of them: ask for fewer blocks.",
    )


def _too_few(blocks: int) -> str:
    return f"With {blocks:,} blocks and so little ε, the answer may fall anywhere in the bounds."


def _error(spread: float, width: float, blocks: int, epsilon: float, wild: float) -> float:
    """Sampling, selection, the candidates' spacing and a wild pick, for bell-shaped results."""
    per_rank = math.sqrt(2 * math.pi) * spread / blocks
    error = math.hypot(
        per_rank * math.sqrt(blocks) / 2,
        per_rank * math.sqrt(8) / epsilon,
        width / CANDIDATES / math.sqrt(12),
        width * math.sqrt(wild / 3),
    )
    return min(error, width)
