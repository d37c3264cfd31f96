"""The sandbox and its evaluations, each beside a bare measurement from the same run."""

import argparse
import contextlib
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tightlip import wire
from tightlip_server.evaluation import isolated, region
from tightlip_server.sandbox import Sandbox, launch
from tightlip_server.sandbox.lane import Lookup
from tightlip_server.settings import Settings

SOURCE = "lambda x: np.abs(x[0] - x[1]).sum()"
FUNCTION = wire.Function(source=SOURCE)
SHAPE = (2, 2)
POINTS = np.arange(32).reshape(8, 4)
REGRESSION = wire.Function(
    source="import statsmodels.formula.api as smf\n"
    "f = lambda rows: smf.ols('np.log1p(y) ~ I(x / 100) + z', rows).fit().params.iloc[1]"
)

# A process with the zygote's libraries, on one core as a lane is.
BARE_FORK = """
import gc, os, statistics, sys, time
import cloudpickle, numpy, numpy.linalg, numpy.ma, numpy.random
os.sched_setaffinity(0, {int(sys.argv[1])})
gc.freeze()
times = []
for _ in range(30):
    started = time.perf_counter()
    os.waitpid(os.fork() or os._exit(0), 0)
    times.append(time.perf_counter() - started)
print(statistics.median(times))
"""


def timed(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def first_contact(sandbox):
    def once():
        with sandbox.load(FUNCTION, SHAPE) as worker:
            worker.trial(POINTS)
            assert isinstance(worker.trace(), bytes)

    # The pause stands for the rest of a query, during which the next worker is forked.
    times = [time.sleep(0.01) or timed(once) for _ in range(100)]
    return "Load, trial and trace", f"{statistics.median(times) * 1e3:.1f} ms", "3 ms"


def tabulation(sandbox, trial, side):
    """The seconds of a bare loop over a box, and of `tabulate`, each the best of three."""
    box, function = region.Box((0,) * 4, (side,) * 4), eval(SOURCE)
    points = np.indices(box.sides).reshape(4, -1).T.reshape(-1, *SHAPE).copy()
    pairs = [
        (
            timed(lambda: [function(x) for x in points]),
            timed(lambda: region.tabulate(sandbox, FUNCTION, SHAPE, box, trial, 120)),
        )
        for _ in range(3)
    ]
    return map(min, zip(*pairs, strict=True))


def lookup_against_fork(sandbox):
    core, lookup, ratios = isolated._cores(sandbox)[0], Lookup(bytes(32), SHAPE), []
    with contextlib.closing(sandbox.lane(SOURCE, [], heavy=False)) as lane:
        lane.wait_until_ready(time.monotonic() + 60)
        lane.pin(core)
        # Many short turns, since the host's speed drifts within a second.
        for _ in range(41):
            command = [sys.executable, "-c", BARE_FORK, str(core)]
            bare = float(subprocess.check_output(command, env=launch.environment()))
            ours = statistics.median(timed(lambda: lane.look_up(lookup, 1)) for _ in range(30))
            ratios.append(ours / bare)
    return "An isolated lookup / a bare fork and wait", f"{statistics.median(ratios):.2f}", "1.5"


def in_isolation(sandbox, function, trial, evaluate):
    started = time.perf_counter()
    with isolated.Isolation(sandbox, function, trial) as isolation:
        failures = np.isnan(evaluate(isolation)).sum()
    return f"{time.perf_counter() - started:.1f} s, {failures} failed"


def rows(sandbox, quick):
    yield first_contact(sandbox)
    with sandbox.load(FUNCTION, SHAPE) as worker:
        trial = worker.trial(POINTS)
    bare, ours = tabulation(sandbox, trial, 32)
    yield "A million points / a bare one-core loop", f"{ours / bare:.2f}", "0.6"
    bare, ours = tabulation(sandbox, trial, 8)
    yield "4,096 points, beyond a bare loop", f"{(ours - bare) * 1e3:.1f} ms", "a few ms"

    with ThreadPoolExecutor(1) as pinned:
        yield pinned.submit(lookup_against_fork, sandbox).result()
    for count, target in [(211, "15 s"), (4096, "50 s")][: 1 if quick else 2]:
        points = np.resize(POINTS, (count, 4))
        took = in_isolation(
            sandbox, FUNCTION, trial, lambda i, p=points: i.points(SHAPE, p, len(p))
        )
        yield f"{count:,} isolated lookups", took, target

    random = np.random.default_rng(0)
    frames = [{name: random.random(60) for name in "xyz"} for _ in range(100)]
    with sandbox.load(REGRESSION, None) as worker:
        trial = worker.trial_rows(frames[:4], None)
    took = in_isolation(sandbox, REGRESSION, trial, lambda i: i.frames(frames, None, 60 * 3 * 8))
    yield "100 isolated regressions", took, "seconds"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the longest run")
    quick = parser.parse_args().quick
    print("| Sandbox | Measured | Target |\n|---|---|---|")
    with Sandbox(Settings()) as sandbox:
        for row in rows(sandbox, quick):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
