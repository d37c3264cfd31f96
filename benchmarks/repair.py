"""Time `repair` on hostile tables, against a bare loop over the same points.

The second group holds the slowest kinds found: they defeat the cheap first pass of the ℓ0 filter,
which matches along lines. All times are CPU time on one core, and medians over the rounds.
"""

import argparse
import itertools
import math
import time

import numpy as np

from tightlip_filters.whole import largest_step, repair_units, warm_up

STEP = 2**20 + 1
GAMMA = 0.1
# For each d: about a million points, and about a tenth of that.
SHAPES = {
    2: ((1000, 1000), (316, 316)),
    4: ((32,) * 4, (18,) * 4),
    20: ((2,) * 20, (2,) * 17),
}
LOOP_TARGETS = {"l0": 2, "l1": 5}
GROWTH_TARGET = 15
ROUNDS = 9


def height(shape):
    """The sum of the coordinates: a slope of exactly 1."""
    return sum(np.indices(shape, sparse=True))


def honest(shape, rng):
    return height(shape) * STEP


def slope(shape, rng):
    return height(shape) * 3 * STEP


def cliff(shape, rng):
    level = height(shape)
    return (level > level.max() // 2) * level.max() * STEP


def noise(shape, rng):
    return rng.integers(0, sum(shape) * STEP // 2, shape)


def spikes(shape, rng):
    return honest(shape, rng) + (rng.random(shape) < 0.01) * rng.integers(-(2**50), 2**50, shape)


def huge_noise(shape, rng):
    return rng.integers(-(2**51), 2**51, shape)


def rough_cliff(shape, rng):
    return cliff(shape, rng) + rng.integers(0, STEP, shape)


def fine_noise(shape, rng):
    """Only points a few steps apart can violate each other, so partners are scarce."""
    return rng.integers(0, 6 * STEP, shape)


def rough_slope(shape, rng):
    return honest(shape, rng) + rng.integers(0, STEP, shape)


def wave(shape, rng):
    """Ridges and troughs, of which the lines leave too many points to try their diagonals."""
    return (3 * STEP * np.sin(0.9 * height(shape))).astype(np.int64)


def hidden_cliff(shape, rng):
    """Two plateaus in opposite corners, with a belt of noise between that matches itself."""
    level = height(shape)
    top = int(level.max())
    gap = top // 2 if len(shape) == 2 else max(top // 4, 6)
    belt = (level % 2 * 2 - 1) * 2**50
    plateaus = (level > top // 2) * (3 * gap // 2) * STEP + rng.integers(0, STEP, shape)
    return np.where(abs(2 * level - top) < gap, belt, plateaus)


def cpu_seconds(run, *args):
    start = time.process_time()
    result = run(*args)
    return time.process_time() - start, result


def bare_loop(shape):
    """Seconds to call a small NumPy function on each point, with the points made beforehand."""

    def f(x):
        return np.abs(x[0] - x[1]).sum()

    points = itertools.product(*map(range, shape))
    total = 0.0
    while batch := list(itertools.islice(points, 2**16)):
        arrays = np.array(batch).reshape(len(batch), 2, -1)
        total += cpu_seconds(lambda arrays: [f(x) for x in arrays], arrays)[0]
    return total


def repair_seconds(case, shapes, norm):
    """A row of times for each round. The shapes take turns, so a slow spell falls on them all."""
    tables = [case(shape, np.random.default_rng(1)) for shape in shapes]
    limit = STEP if norm == "l0" else (1 + GAMMA) * STEP
    for table in tables:
        if largest_step(repair_units(table, STEP, norm, GAMMA, 1)) > limit:
            raise AssertionError(f"the {norm} repair of {case.__name__} is not Lipschitz")
    return np.array(
        [
            [cpu_seconds(repair_units, table, STEP, norm, GAMMA, 1)[0] for table in tables]
            for _ in range(ROUNDS)
        ]
    )


def report(cases, dimensions, loops):
    print("| Table | d | Norm | Seconds | Times the loop | Target | Growth for 10× | Target |")
    print("|---|---|---|---|---|---|---|---|")
    for case, d, norm in itertools.product(cases, dimensions, LOOP_TARGETS):
        large, small = SHAPES[d]
        times = repair_seconds(case, (large, small), norm)
        seconds, ratio = np.median(times[:, 0]), np.median(times[:, 0] / times[:, 1])
        # The shapes are not exactly ten times apart, so the measured exponent is applied to 10.
        exponent = math.log(ratio) / math.log(math.prod(large) / math.prod(small))
        growth_target = f"≤ {GROWTH_TARGET}" if norm == "l0" and case is not honest else ""
        print(
            f"| {case.__name__.replace('_', ' ')} | {d} | {norm} | {seconds:.3f} "
            f"| {seconds / loops[d]:.2f} | ≤ {LOOP_TARGETS[norm]} "
            f"| {10**exponent:.1f} | {growth_target} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", choices=SHAPES, default=list(SHAPES))
    dimensions = parser.parse_args().dimensions
    warm_up()
    loops = {d: bare_loop(SHAPES[d][0]) for d in dimensions}
    times = ", ".join(f"{seconds:.2f} s at d = {d}" for d, seconds in loops.items())
    print(f"A million points. The bare loop takes {times}.\n")
    report([honest, slope, cliff, noise, spikes], dimensions, loops)
    print("\nBuilt to defeat the first pass:\n")
    hard = [huge_noise, rough_cliff, hidden_cliff, fine_noise, rough_slope, wave]
    report(hard, dimensions, loops)


if __name__ == "__main__":
    main()
