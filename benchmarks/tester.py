"""Error rates of the tolerant tester: `python -m benchmarks.tester [RUNS]`.

The functions are on 16 bits, at exactly the two distances that the tester must tell apart. The
filter changes twice what it must of the close one, and no more than it must of the far one.
RUNS is for the default ratio; the small samples of ratio 4 get ten times as many.
"""

import statistics
import sys

from scipy.stats import binomtest

from tests.filters.known_distance import cliffs, strays
from tightlip_filters import Grid, tolerant_test

EPSILON = 1 / 8
TERMS = {"graph": Grid((2,) * 16), "epsilon": EPSILON, "bounds": (0, 2), "vectorized": True}


def main(least):
    print("| Ratio | Distance | Samples | Mean estimate | Wrong verdicts | 95% interval | Target |")
    print("|---|---|---|---|---|---|---|")
    for ratio, confidence, runs in (4, 0.9, 10 * least), (4, 0.99, 10 * least), (2.5, 0.99, least):
        for family, distance in (cliffs, EPSILON), (strays, ratio * EPSILON):
            results = [
                tolerant_test(family(distance), ratio=ratio, confidence=confidence, seed=s, **TERMS)
                for s in range(runs)
            ]
            wrong = sum(result.accepted != (distance == EPSILON) for result in results)
            low, high = binomtest(wrong, runs).proportion_ci()
            estimate = statistics.mean(result.distance for result in results)
            print(
                f"| {ratio} | {distance} | {results[0].samples:,} | {estimate:.3f} "
                f"| {wrong} of {runs} | {low:.1%} to {high:.1%} | ≤ {1 - confidence:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
