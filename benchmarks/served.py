"""Speed and reach as an analyst meets them: a real server, through the SDK."""

import argparse
import math
import statistics
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from tests.direct import Mechanism
from tests.live import Server


class Meter:
    """The seconds of a block, and the peak memory of the server with all its workers."""

    def __init__(self, server):
        self._server, self._done, self.megabytes = psutil.Process(server.process.pid), False, 0

    def __enter__(self):
        self._thread = threading.Thread(target=self._watch)
        self._thread.start()
        self._start = time.perf_counter()
        return self

    def __exit__(self, *_):
        self.seconds, self._done = time.perf_counter() - self._start, True
        self._thread.join()

    def _watch(self):
        while not self._done:
            # Proportional set sizes count the pages that forks share only once.
            sizes = map(_proportional_size, [self._server, *self._server.children(recursive=True)])
            self.megabytes = max(self.megabytes, sum(sizes) / 2**20)
            time.sleep(0.25)

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def _proportional_size(process):
    try:
        return process.memory_full_info().pss
    except psutil.Error:
        return 0


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def latency(server):
    data = server.dataset("rand")

    def occupied(by):
        return seconds(lambda: data.query(lambda x: np.minimum(x, 1).sum(), by=by, epsilon=1))

    pairs = [
        (occupied(["female"]), occupied(["female", "site", "xage", "coins"])) for _ in range(200)
    ]
    small, large = map(statistics.median, zip(*pairs, strict=True))
    yield "`certified` on 2 cells", f"{small * 1e3:.1f} ms", ""
    yield "`certified` on 3,840 cells / on 2", f"{large / small:.2f}", "2"
    way = {"by": ["site"], "cap": 3, "mechanism": "l0", "epsilon": 1}
    times = [seconds(lambda: data.query(lambda x: x.sum(), **way)) for _ in range(30)]
    yield "`l0` on a grid of 4,096 points", f"{statistics.median(times):.3f} s", "about 0.1 s"


def million(server):
    cases = [
        ("`np.abs(x[0] - x[1]).sum()`, d = 2", lambda x: np.abs(x[0] - x[1]).sum(), 2, 1023),
        ("`x.sum()`, 20 bits", lambda x: x.sum(), 20, 1),
        ("`x[0] - x[1]`, d = 2", lambda x: x[0] - x[1], 2, 1023),
    ]
    for name, f, cells, top in cases:
        data = server.point([1] * cells, top)
        points = np.ascontiguousarray(np.indices((top + 1,) * cells).reshape(cells, -1).T)

        def query(data=data, f=f):
            data.query(f, mechanism="l0", epsilon=1, progress=False)

        with Meter(server) as meter:
            query()
        runs = [
            (seconds(query), seconds(lambda f=f, p=points: [f(x) for x in p])) for _ in range(5)
        ]
        ours, bare = map(statistics.median, zip(*runs, strict=True))
        result = f"{ours / bare:.2f} ({ours:.2f} s, {meter.megabytes:,.0f} MB)"
        yield f"A million-point `l0` / a bare one-core loop: {name}", result, "1, and 1 GB"


def near_set(cells, cap):
    """The distance to a set of datasets, at a point where the filter must look furthest."""
    anchors = np.random.default_rng(0).integers(2, size=(3, cells))
    point = anchors[0] ^ (np.arange(cells) < cap)
    return (lambda x: min(np.abs(anchors - x).sum(axis=1).min(), cap)), point


def corrupted(cells, cap):
    honest, point = near_set(cells, cap)
    weights = np.random.default_rng(1).integers(2**31, size=cells)
    return (lambda x: cap - honest(x) if (x @ weights) % 100 == 0 else honest(x)), point


def reach(server):
    twenty = [1] * 3 + [2] * 17

    def capped(r):
        return (lambda x: np.clip(x[:10].sum() - x[10:].sum() + 5, 0, r)), np.add(twenty, 100)

    middle = (lambda x: x[0] - x[1] + x[2]), [2717, 2921, 20_000]
    cases = [
        ("l0", "local", "distance to a set, 40 bits, r = 4", near_set(40, 4), 1, 4, 60),
        ("l0", "local", "distance to a set, 1,000 bits, r = 3", near_set(1000, 3), 1, 3, 60),
        ("l0", "local", "1% corrupted, 20 bits, r = 3", corrupted(20, 3), 1, 3, 60),
        ("l1", "local", "distance to a set, 10 bits, r = 3", near_set(10, 3), 1, 3, 60),
        ("l1", "local", "1% corrupted, 10 bits, r = 3", corrupted(10, 3), 1, 3, 60),
        ("l0", "local", "40 counts, r = 4", near_set(40, 4), 32767, 4, 60),
        ("envelope", "isolated", "20 bits, r = 4", near_set(20, 4), 1, 4, 15),
        ("envelope", "isolated", "20 counts, r = 4", capped(4), 32767, 4, 15),
        ("envelope", "traced", "20 counts, r = 10", capped(10), 32767, 10, 15),
        ("tree", "isolated", "3 counts to 32,767", middle, 32767, None, 60),
    ]
    for mechanism, evaluation, name, (f, point), top, r, target in cases:
        data = server.point(point, top, trusted=evaluation == "local")
        way = {"mechanism": mechanism, "evaluation": evaluation, "epsilon": 1000}
        way |= {"bounds": r and (0, r)}
        lookups = data.plan(f, **way).lookups
        with Meter(server) as meter:
            answer = data.query(f, progress=False, **way)
        error = abs(answer.value - f(np.array(point)))
        result = f"{meter}; {lookups:,} planned lookups; off by {error:.2f}"
        yield f"`{mechanism}`, {evaluation}: {name}", result, f"{target} s, 2 GB"


def search(server, runs):
    def f(x):
        return x[0] - x[1]

    point, top, times, errors = [2717, 2921], 32767, [], []
    data = server.point(point, top, trusted=True)
    for _ in range(runs):
        with Meter(server) as meter:
            way = {"mechanism": "binary_search", "evaluation": "local", "progress": False}
            errors.append(abs(data.query(f, epsilon=1, **way).value - f(point)))
        times.append(meter)
    slowest = max(times, key=lambda meter: meter.seconds)
    yield "`binary_search`, local: 2 counts to 32,767, slowest run", str(slowest), "60 s, 2 GB"
    # The paper's noise is Laplace(log₂ nd / ε), which stays within ln(100) scales 99% of the time.
    paper = math.log2(2 * top)
    within = sum(error <= paper * math.log(100) for error in errors)
    yield "… within the paper's 99% bound", f"{within} of {runs}; worst {max(errors):.1f}", "99%"

    direct = Mechanism("binary_search", "region", f, 2, top)
    direct.evaluator.tabulate = lambda box, _: np.subtract.outer(
        *(
            np.arange(low, low + side, dtype=float)
            for low, side in zip(box.low, box.sides, strict=True)
        )
    )
    rms = math.sqrt(np.mean((direct.values(point, 10 * runs) - f(point)) ** 2))
    ratio = f"{rms / (paper * math.sqrt(2)):.2f} (RMS {rms:.2f}, {10 * runs} runs in-process)"
    yield "`binary_search`, region: RMS error / the paper's", ratio, "0.5"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["latency", "million", "reach", "search"])
    parser.add_argument("--runs", type=int, default=100, help="of binary_search")
    arguments = parser.parse_args()
    parts = {"latency": latency, "million": million, "reach": reach}
    parts["search"] = lambda server: search(server, arguments.runs)
    print("| Case | Result | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as home, Server(Path(home)) as server:
        server.add_rand()
        # A function of rows waits for the server's background warm-up to end.
        server.dataset("rand").plan_rows(len, columns=["xage"], bounds=(0, 1), epsilon=1)
        for part in arguments.parts:
            for row in parts[part](server):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
