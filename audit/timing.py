"""Measures what one query's private work shows to a client who runs beside it.

docs/privacy.md lists these channels as unprotected, so they are reported and fail nothing.
"""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import tightlip
from audit import served
from audit.bounds import Finding, Floats, Seen
from audit.games import Game
from tightlip import wire
from tightlip_server.sandbox.lane import cpu_clock

ALARM = 0.01
"""Looser than the audit's own, so that a leak is more likely overstated than missed."""
CAPACITY = 1_000_000
_LEAD_SECONDS = 0.04
_MOMENTS = 120

Watch = tuple[Seen, Floats, Floats]
"""What an observer saw overall, then some times, and the laps of its loop done by each."""
Observer = Callable[[float, float], Watch]
"""Watches the server between two readings of the wall clock."""

BURN = "lambda x: sum(range(400_000 * x[0])) * 0"
THRASH = "lambda x: sum(np.ones(2**22)[0] for _ in range(x[0])) * 0"
SORT = """
a = np.sin(np.arange(140.0))
f = lambda x: np.sort((x[0] * a[:, None] * a).ravel())[0]
"""

# It runs on dummy data in a free plan, and reports through the text of its error.
SPY = """
import time
memory = np.ones(2**20)
places = np.random.default_rng(0).permutation(2**17).reshape(-1, 512) * 8
def f(x):
    while time.time() < {start}:
        pass
    ticks = [time.time()]
    while len(ticks) < 2 or ticks[-1] < {end}:
        memory[places[len(ticks) % len(places)]].sum()
        ticks.append(time.time())
    laps = np.diff(ticks)
    lost = laps > 1e-4
    overall = np.array([laps[lost].sum(), lost.sum(), laps[~lost].mean()]).tolist()
    done = np.searchsorted(ticks, np.linspace({start}, {end}, {moments})).tolist()
    raise ValueError(str(overall + done).replace(" ", ""))
"""


@dataclass(frozen=True)
class Victim:
    """A query at so small an ε that its answer tells nothing."""

    title: str
    names: list[str]
    source: str
    options: dict[str, Any]

    def observed(self, server: Any, observer: Observer) -> Game:
        """The observer knows when the query is sent, charged and answered, as its sender would."""
        pair = served.open_pair(server, self.names)

        def play(seconds: float, side: int) -> Seen:
            start = time.time() + _LEAD_SECONDS
            with ThreadPoolExecutor(1) as pool:
                watching = pool.submit(observer, start, start + seconds)
                time.sleep(_LEAD_SECONDS)
                job = pair[side].submit(self.source, epsilon="1e-9", **self.options)
                charged = time.time()
                job.result(progress=False)
                answered = time.time()
            seen, times, laps = watching.result()
            # The public trial is noise, and private work comes early in its deadline.
            early = (answered - charged) / 4
            before, after = np.interp([charged, charged + early], times, laps)
            return {
                "response time": answered - start,
                "early pace": (after - before) / early,
                **seen,
            }

        usual = np.median([play(0.6, side)["response time"] for side in (0, 1, 0, 1)])
        return partial(play, 1.2 * float(usual))


def sorting(server: Any) -> Victim:
    """A tree repeats the sort at 32 points, so the private work dwarfs the public trial."""
    points = [server.add_point([bit, *[1] * 4], 1) for bit in (0, 1)]
    options = {"mechanism": "tree", "evaluation": "traced"}
    return Victim("Trace sorts more if a bit is set", points, SORT, options)


def victims(server: Any) -> list[Victim]:
    tables = [_table(server, rows) for rows in (10, CAPACITY)]
    bits = [server.add_point([bit], 1) for bit in (0, 1)]
    certified = {"mechanism": "certified"}
    isolated = {"mechanism": "tree", "evaluation": "isolated"}
    return [
        Victim("Count 10 rows, or a million", tables, "lambda x: x[0]", certified | {"by": ["a"]}),
        sorting(server),
        Victim("Isolated, burns CPU if a bit is set", bits, BURN, isolated),
        Victim("Isolated, thrashes if a bit is set", bits, THRASH, isolated),
    ]


def _table(server: Any, rows: int) -> str:
    path = server.home / f"{rows}.parquet"
    pd.DataFrame({"a": np.random.default_rng(0).integers(100, size=rows)}).to_parquet(path)
    columns = {"a": wire.Column(values=list(range(100)))}
    return str(
        server.add_table(path, wire.Schema(max_count=99, columns=columns, max_rows=CAPACITY))
    )


def time_requests(data: tightlip.Dataset, start: float, end: float) -> Watch:
    time.sleep(max(0.0, start - time.time()))
    ticks = [time.time()]
    while len(ticks) < 2 or ticks[-1] < end:
        data.budget()
        ticks.append(time.time())
    laps = np.diff(ticks)
    seen = {"mean request": laps.mean(), "slowest request": laps.max()}
    return seen, np.array(ticks), np.arange(float(len(ticks)))


def run_clocks(spies: list[tightlip.Dataset], start: float, end: float) -> Watch:
    """With a spy on every core, any other work takes time from one of them."""

    source = SPY.format(start=start, end=end, moments=_MOMENTS)

    def spy(data: tightlip.Dataset) -> Any:
        try:
            data.plan(source, epsilon=1, mechanism="l0")
        except tightlip.FunctionError as error:
            if report := re.search(r"ValueError: (\[.*?\])", str(error)):
                return json.loads(report[1].replace("nan", "0"))
            raise

    with ThreadPoolExecutor(len(spies)) as pool:
        lost, pauses, lap, *done = np.sum(list(pool.map(spy, spies)), axis=0)
    seen = {"CPU time lost": lost, "pauses": pauses, "memory speed": lap}
    return seen, np.linspace(start, end, _MOMENTS), np.array(done)


def read_cpu_clock(pid: int, start: float, end: float) -> Watch:
    """What a clock would show with no noise. It is read from the host, which no client can do."""
    times, used = np.linspace(start, end, _MOMENTS), []
    for moment in times:
        time.sleep(max(0.0, moment - time.time()))
        used.append(time.clock_gettime(cpu_clock(pid)))
    return {"CPU time used": used[-1] - used[0]}, times, np.array(used)


def count_deadlines(server: Any) -> tuple[int, int]:
    """How many private steps the server has held to a deadline, and how many overran."""
    with server.http(server.add_operator()) as http:
        text = http.get("/metrics").text
    held, overran = (
        int(float(re.findall(rf"^tightlip_{name}_total (\S+)", text, re.MULTILINE)[0]))
        for name in ("deadlines", "deadline_overruns")
    )
    return held, overran


def quiet_overruns(server: Any, runs: int) -> Iterator[tuple[str, int, int]]:
    """One query at a time, of each way that is open to an untrusted client."""
    for evaluation in ("traced", "region", "isolated"):
        games = [a.game(server) for a in served.ATTACKS if a.way[1] == evaluation]
        before = count_deadlines(server)
        for game in games:
            served.play(game, max(2, runs // 15) if evaluation == "isolated" else runs)
        after = count_deadlines(server)
        yield evaluation, after[0] - before[0], after[1] - before[1]


def audit(
    server: Any, targets: list[Victim], runs: int
) -> Iterator[tuple[str, str, Finding, float]]:
    """For each victim and observer: the finding, and the share of deadlines that overran."""
    spies = [server.point([0], 1) for _ in os.sched_getaffinity(0)]
    observers: dict[str, Observer] = {
        "requests": partial(time_requests, spies[0]),
        "clocks": partial(run_clocks, spies),
    }
    for victim in targets:
        isolated = victim.options.get("evaluation") == "isolated"
        # The server's own CPU time leaves out that of isolated forks.
        ideal = {} if isolated else {"ideal": partial(read_cpu_clock, server.process.pid)}
        for name, observer in (observers | ideal).items():
            game, before = victim.observed(server, observer), count_deadlines(server)
            finding = served.attempt(game, runs // 2 if isolated else runs, ALARM)
            after = count_deadlines(server)
            yield victim.title, name, finding, (after[1] - before[1]) / (after[0] - before[0])
