"""Lookups and own time of the local filters: `python -m benchmarks.lookups`.

Prints two tables, and draws docs/images/lookups.png.
"""

import statistics
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import NullFormatter

from tightlip_filters import AnchorPairs, Grid, L0Filter, L1Filter

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "lookups.png"
SEEDS = range(5)


class Lookups:
    """Calls a function on each point of a batch as a fresh int64 array, and keeps the time."""

    def __init__(self, f):
        self.f = f
        self.seconds = 0.0

    def __call__(self, batch):
        start = time.process_time()
        values = [self.f(point.astype(np.int64)) for point in batch]
        self.seconds += time.process_time() - start
        return values


def distance_to_set(members, r):
    members = np.array(members)
    return lambda x: min(np.abs(members - x).sum(axis=1).min(), r)


def corrupted(f, r):
    def clumsy(x):
        draw = hash(tuple(x.tolist())) % 200
        return r * draw if draw < 2 else f(x)

    return clumsy


def measure(kind, f, grid, x, windows):
    """One query for each window of bounds, on one memo. Returns lookups and the two times."""
    lookups = Lookups(f)
    start = time.process_time()
    g = kind(lookups, grid, windows[0], seed=1, vectorized=True, narrow=True)
    g(x)
    for window in windows[1:]:
        g.with_bounds(window)(x)
    return g.lookups, time.process_time() - start - lookups.seconds, lookups.seconds


def honest_table():
    print("| Honest query | Lookups | Own time | Lookups' time | Ratio | Target |")
    print("|---|---|---|---|---|---|")
    cases = [
        (f"{label}, d = {d:,}, side {side:,}, r = {r}", kind, d, side, r, [(0, r)])
        for label, kind, d, side, r in [
            ("ℓ0", L0Filter, 40, 2, 4),
            ("ℓ0", L0Filter, 40, 32768, 4),
            ("ℓ0", L0Filter, 1000, 2, 3),
            ("ℓ1", L1Filter, 10, 2, 3),
            ("ℓ1", L1Filter, 10, 32768, 3),
        ]
    ]
    windows = [(1000 * i, 1000 * i + 553) for i in range(17)]
    cases.append(("ℓ0, d = 2, side 32,768, 17 windows of 553", L0Filter, 2, 32768, 10**6, windows))
    for name, kind, d, side, r, windows in cases:
        f = distance_to_set([[0] * d, [side - 1] * d], r)
        x = [side // 2] * (d // 2) + [(side - 1) // 2] * (d // 2)
        runs = [measure(kind, f, Grid((side,) * d), x, windows)]
        # A query of a millisecond is too short to time once.
        runs += [measure(kind, f, Grid((side,) * d), x, windows) for _ in range(9 * (d == 10))]
        count, own, theirs = np.median(runs, axis=0)
        print(
            f"| {name} | {count:,.0f} | {own:.2g} s | {theirs:.2g} s | {own / theirs:.2f} | ≤ 1 |"
        )


def clumsy_table():
    print("\n| 1% of points corrupted, r = 3 | Median lookups | Most | Longest query | Target |")
    print("|---|---|---|---|---|")
    rng = np.random.default_rng(1)
    for label, kind, d, side in [
        ("ℓ0", L0Filter, 20, 2),
        ("ℓ0", L0Filter, 20, 32768),
        ("ℓ1", L1Filter, 10, 2),
    ]:
        f = corrupted(distance_to_set([[0] * d], 3), 3)
        points = rng.integers(side, size=(2000, d))
        # Corrupted points are the costly ones to ask for, so a few are always among the queries.
        queries = [*points[:15], *[x for x in points if f(x) != min(x.sum(), 3)][:5]]
        runs = np.array([measure(kind, f, Grid((side,) * d), x, [(0, 3)]) for x in queries])
        counts, longest = runs[:, 0], runs[:, 1:].sum(axis=1).max()
        print(
            f"| {label}, d = {d}, side {side:,} | {np.median(counts):,.0f} | {counts.max():,.0f} "
            f"| {longest:.2g} s | ≤ 60 s |"
        )


def at_an_anchor(kind, d, r, violating):
    counts = []
    for seed in SEEDS:
        f = AnchorPairs(d, r, violating=violating, seed=seed)
        g = kind(f, f.graph, f.bounds, seed=seed, vectorized=True, narrow=True)
        g(f.anchors[0][0])
        counts.append(g.lookups)
    return statistics.median(counts)


def plot():
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    sweeps = [
        ("dimension d, at r = 4", [8, 12, 16, 24, 32], lambda d: (d, 4)),
        ("range r, at d = 16", [2, 4, 6], lambda r: (16, r)),
    ]
    for panel, (label, ticks, shape) in zip(panels, sweeps, strict=True):
        shapes = [shape(tick) for tick in ticks]
        for name, kind, violating, style in [
            ("ℓ1, violating", L1Filter, True, "C3^-"),
            ("ℓ0, violating", L0Filter, True, "C1s-"),
            ("ℓ0, honest", L0Filter, False, "C0o-"),
            ("ℓ1, honest", L1Filter, False, "kx"),
        ]:
            counts = [at_an_anchor(kind, d, r, violating) for d, r in shapes]
            panel.plot(ticks, counts, style, label=name)
        # The proof's exponent. Its constant factor is left out.
        bound = [(d / r) ** (r / 4) for d, r in shapes]
        panel.plot(ticks, bound, "k--", label="lower bound's growth, (d/r)^(r/4)")
        panel.set(xlabel=label, yscale="log", xticks=ticks)
        panel.yaxis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.3)
    panels[0].set_ylabel(f"lookups (median of {len(SEEDS)} seeds)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle("One query at an anchor of the paper's hard instances, on the hypercube")
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    honest_table()
    clumsy_table()
    plot()
