"""Plots error against d, and time against lookups, for each mechanism.

Errors come from the server's mechanisms run in-process, for volume. Times are those of whole
queries, through the SDK to a real server. A line ends where its plan passes the server's limits,
or where one more point would be too slow for this benchmark.
"""

import argparse
import math
import multiprocessing
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks import workloads as w
from benchmarks.compare import EPSILON, ROOT, Effort, private_rows, rms, subsample
from benchmarks.peers.process import timed
from tests.direct import Direct, Mechanism
from tests.live import Server
from tightlip import QueryRejected
from tightlip_server.mechanisms import WAYS
from tightlip_server.mechanisms.base import Unfit
from tightlip_server.mechanisms.subsample import count_blocks

MAX_COUNT, CENTRE, TRUTH = 32_767, 100, 2
BOUNDS = (0, 2 * TRUTH)
SLOWEST_RUN, SLOWEST_QUERY = 0.4, 3.0
STYLES = {"traced": "C0o", "region": "C1s", "isolated": "C2^", "local": "C3D"}


def distance(x):
    """How far the counts are from a public table. It takes one point, or a batch."""
    return np.abs(x - CENTRE).sum(axis=-1)


def point(d):
    return [CENTRE + TRUTH] + [CENTRE] * (d - 1)


@dataclass(frozen=True)
class Line:
    """One mechanism in one evaluation."""

    mechanism: str
    evaluation: str

    @property
    def terms(self):
        """A true claim, and bounds only for a mechanism that cannot run without them."""
        bounded = self.mechanism == "envelope" or (
            self.mechanism in ("l0", "l1") and self.evaluation == "local"
        )
        return {"lipschitz": 1.0, "bounds": BOUNDS if bounded else None}

    @property
    def trusted_error(self):
        """The RMS of Laplace noise at ε = 1, clipped as this line's answers are."""
        if self.terms["bounds"] is None:
            return w.TRUSTED_ERROR
        return math.sqrt(2 - 2 * (1 + TRUTH) * math.exp(-TRUTH))

    @property
    def dimensions(self):
        if self.evaluation == "region" and self.mechanism != "histogram":
            return range(1, 7)
        if self.mechanism in ("tree", "binary_search"):
            return range(1, 7)
        if self.mechanism in ("certified", "histogram"):
            return [4**k for k in range(7)]
        return [1, 2, 4, 8, 16, 32, 64, 128, 256]


LINES = [Line(way.mechanism, way.evaluation) for way in WAYS]
SUBSAMPLE = Line("subsample", "isolated")


class Batched(Direct):
    """Evaluates a whole batch in one call."""

    def __call__(self, points):
        return self.f(np.asarray(points, dtype=np.int64)).astype(float)

    def tabulate(self, box, seconds):
        # Each run has a new box, and `distance` is a sum over the axes.
        axes = [np.arange(low, low + side) for low, side in zip(box.low, box.sides, strict=True)]
        return sum(self(axis[..., None]) for axis in np.ix_(*axes))


def errors(line, effort):
    """(d, RMS error, its standard error), the last two relative to a trusted curator's."""
    found = []
    for d in line.dimensions:
        try:
            run = Mechanism(line.mechanism, line.evaluation, distance, d, MAX_COUNT, **line.terms)
        except Unfit:
            break
        run.evaluator = Batched(distance, (d,))
        values, seconds = effort.repeat(partial(timed, partial(_value, run, point(d)))).T
        found.append((d, *rms((values - TRUTH) / line.trusted_error)))
        # The next d costs at least four times as much.
        if 4 * np.median(seconds) > SLOWEST_RUN:
            break
    return found


def _value(mechanism, x):
    return mechanism(x).value


def subsample_errors(server, rows, effort):
    """The error of one coefficient, in a query that shares its ε among several results."""
    private, q, found = private_rows(server), w.COEFFICIENT, []
    for results in 1, 2, 4:
        terms = q.columns, q.f, q.bounds, count_blocks(EPSILON, results), EPSILON / results
        values = effort.repeat(partial(subsample, private, *terms))
        found.append((results, *rms(values - q.truth(rows))))
    return found


def latency(query):
    """One run of a slow query, and the median of five of a quick one."""
    seconds = [timed(lambda: query(progress=False).value)[1]]
    if seconds[0] < 0.25:
        seconds += [timed(lambda: query(progress=False).value)[1] for _ in range(4)]
    return statistics.median(seconds)


def times(line, datasets):
    """(planned lookups, seconds) for growing d. `datasets` gives a point's dataset, by d."""
    found = []
    terms = {"epsilon": w.EPSILON, "mechanism": line.mechanism, "evaluation": line.evaluation}
    for d in line.dimensions:
        data = datasets(d)
        try:
            plan = data.plan(distance, **terms, **line.terms)
        except QueryRejected:
            break
        if found and plan.seconds > SLOWEST_QUERY:
            break
        found.append((plan.lookups, latency(partial(data.query, distance, **terms, **line.terms))))
    return found


def subsample_times(data):
    q = w.COEFFICIENT
    query = partial(data.query_rows, q.f, columns=q.columns, bounds=q.bounds, epsilon=w.EPSILON)
    return [(blocks, latency(partial(query, blocks=blocks))) for blocks in (25, 50, 100, 200)]


def panels(title, **sharing):
    """A figure with one panel for each mechanism, and the evaluations as its legend."""
    figure, axes = plt.subplots(2, 4, figsize=(12, 6.4), layout="constrained", **sharing)
    names = dict.fromkeys(line.mechanism for line in [*LINES, SUBSAMPLE])
    by_name = dict(zip(names, axes.flat, strict=True))
    for name, panel in by_name.items():
        panel.set(title=name, xscale="log", yscale="log")
        panel.grid(alpha=0.3)
    keys = [Line2D([], [], color=s[:2], marker=s[2], label=name) for name, s in STYLES.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    figure.suptitle(title)
    return figure, by_name


def plot_errors(found, path):
    title = "Error against d at ε = 1, for f(x) = Σ|xᵢ − 100|. Bars are one standard error."
    figure, by_name = panels(title)
    for line, points in found.items():
        d, error, spread = np.transpose(points)
        style = STYLES[line.evaluation] + "-"
        by_name[line.mechanism].errorbar(d, error, spread, fmt=style, markersize=4, capsize=2)
    for name, panel in by_name.items():
        ticks = sorted({p[0] for line in found if line.mechanism == name for p in found[line]})
        panel.set_xticks(ticks, map(str, ticks))
        panel.xaxis.set_minor_formatter(NullFormatter())
        if name == "subsample":
            panel.set(xlabel="results released", ylabel="RMS error of a RAND coefficient")
            panel.set(yscale="linear", ylim=(0, None))
            continue
        panel.axhline(1, color="k", linestyle="--", linewidth=1)
        panel.set(xlabel="d", ylabel="RMS error / trusted curator's")
        if name != "histogram":
            panel.set(ylim=(0.5, 24), yticks=[0.5, 1, 2, 5, 10, 20])
            panel.yaxis.set_major_formatter(ScalarFormatter())
            panel.yaxis.set_minor_formatter(NullFormatter())
    figure.savefig(path, dpi=100)


def plot_times(found, path):
    title = "Time of a whole query over HTTP against its planned lookups, as d or the blocks grow"
    figure, by_name = panels(title, sharex=True, sharey=True)
    for line, points in found.items():
        style = STYLES[line.evaluation] + "-"
        by_name[line.mechanism].plot(*np.transpose(points), style, markersize=4)
    for panel in by_name.values():
        panel.set(xlabel="lookups", ylabel="seconds")
        panel.label_outer()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=1000, help="runs for each error (default: 1000)")
    add("--seconds", type=float, default=1.5, help="a slow point stops after this (default: 1.5)")
    add("--images", type=Path, default=ROOT / "docs" / "images", help="the folder to draw in")
    options = parser.parse_args()
    if options.runs < 2:
        parser.error("a standard error needs at least 2 runs")
    options.images.mkdir(parents=True, exist_ok=True)
    effort = Effort(options.runs, options.seconds, least=30)

    # A stencil gives the same answer in every evaluation, so its error is measured once.
    distinct = [
        x for x in LINES if x.mechanism not in ("envelope", "tree") or x.evaluation == "traced"
    ]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        error = dict(zip(distinct, pool.map(partial(errors, effort=effort), distinct), strict=True))
    with tempfile.TemporaryDirectory() as home, Server(Path(home)) as server:
        rows = server.add_rand()
        error[SUBSAMPLE] = subsample_errors(server, rows, Effort(options.runs, 3 * options.seconds))
        # Only the `local` evaluation needs the client to be trusted.
        datasets = cache(lambda d: server.point(point(d), MAX_COUNT, trusted=True))
        time = {line: times(line, datasets) for line in LINES}
        time[SUBSAMPLE] = subsample_times(server.dataset("rand"))

    plot_errors(error, options.images / "error_against_d.png")
    plot_times(time, options.images / "time_against_lookups.png")
    print("| Mechanism | Evaluation | Most lookups timed | Seconds |\n|---|---|---|---|")
    for line, points in time.items():
        lookups, seconds = max(points)
        print(f"| `{line.mechanism}` | {line.evaluation} | {lookups:,} | {seconds:.2g} |")
    print("\nDrew error_against_d.png and time_against_lookups.png.")


if __name__ == "__main__":
    main()
