"""Time `region` lookups on one Dask worker and on two, and the costs that more would not shrink.

The server takes no share of the work here. Each worker has one thread. A function that waits needs
no core of this machine, so it stands for workers on machines of their own, and lets 100 threads
test the prediction for 100 workers.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.cluster.helpers import blocks_sent, settings_for, wait_for_cores
from tests.cluster.local import LocalDask
from tightlip import wire
from tightlip_server.evaluation import region
from tightlip_server.evaluation.cluster import Cluster
from tightlip_server.evaluation.cluster.blocks import BLOCK_SECONDS
from tightlip_server.evaluation.region import Box
from tightlip_server.mechanisms.parts.locate import OVERHEAD_PER_LOOKUP
from tightlip_server.sandbox import Sandbox

WORK_SECONDS = 6
SPEED_UP_TARGET = 1.6
FUNCTIONS = {
    "computes": "def f(x):\n    sum(range(20_000))\n    return x[0]",
    "waits": "import time\ndef f(x):\n    time.sleep(0.002)\n    return x[0]",
}


def timed(run, *arguments):
    start = time.perf_counter()
    values = run(*arguments)
    seconds = time.perf_counter() - start
    if not np.array_equal(values, np.arange(len(values))):
        raise AssertionError("the table is wrong")
    return seconds


def on_cluster(cluster, function, box, trial):
    start = time.perf_counter()
    with cluster.spread(function, (1,), box, trial, cores=0) as blocks:
        while blocks.result()[1]:
            # Looking more often would take a core from the workers.
            time.sleep(0.001 + (time.perf_counter() - start) / 100)
    return blocks.result()[0]


def case(sandbox, source):
    """The function, a box that takes one core about WORK_SECONDS, and its trial."""
    function = wire.Function(source=source)
    with sandbox.load(function, (1,)) as worker:
        trial = worker.trial(np.arange(8)[:, None])
    each = timed(region.tabulate, sandbox, function, (1,), Box((0,), (200,)), trial, 60) / 200
    box = Box((0,), (int(WORK_SECONDS / each),))
    return function, box, trial.model_copy(update={"seconds_per_lookup": each})


def fixed_costs(cluster, dask, function, trial):
    """For a block of one point: its round trip, and the server's and the scheduler's CPU time."""
    scheduler = psutil.Process(dask.scheduler.pid)

    def used():
        # This thread only waits for the result, so it is left out.
        server = time.process_time() - time.thread_time()
        return np.array([server, sum(scheduler.cpu_times()[:2]), blocks_sent()])

    before = used()
    trips = [timed(on_cluster, cluster, function, Box((0,), (1,)), trial) for _ in range(100)]
    server, scheduling, blocks = used() - before
    return statistics.median(trips), server / blocks, scheduling / blocks


def hundred_threads(cluster, dask, trial):
    """The seconds of work in a function that waits, and how long 100 threads take over it."""
    dask.add_worker(threads=98)
    wait_for_cores(cluster, 100)
    each, box = 0.05, Box((0,), (20_000,))
    function = wire.Function(source=FUNCTIONS["waits"].replace("0.002", str(each)))
    trial = trial.model_copy(update={"seconds_per_lookup": each})
    return each * box.size, timed(on_cluster, cluster, function, box, trial)


def predicted(work, lookups, workers, trip, central):
    """Seconds for `work` seconds of lookups. `central` is one process's CPU time for a block."""
    # Blocks shrink towards the end, which adds about three rounds of them.
    rounds = work / workers / BLOCK_SECONDS + 3
    spread = max(work / workers + rounds * trip, rounds * workers * central)
    return spread + lookups * OVERHEAD_PER_LOOKUP


def main():
    with tempfile.TemporaryDirectory() as folder, LocalDask(Path(folder)) as dask:
        settings = settings_for(Path(folder), dask.address)
        with Sandbox(settings) as sandbox, Cluster(settings) as cluster:
            cases = {name: case(sandbox, source) for name, source in FUNCTIONS.items()}
            seconds = {
                name: [timed(region.tabulate, sandbox, function, (1,), box, trial, 300)]
                for name, (function, box, trial) in cases.items()
            }
            for workers in (1, 2):
                dask.add_worker()
                wait_for_cores(cluster, workers)
                for name in cases:
                    seconds[name].append(timed(on_cluster, cluster, *cases[name]))
            function, _, trial = cases["computes"]
            trip, server, scheduler = fixed_costs(cluster, dask, function, trial)
            work, taken = hundred_threads(cluster, dask, trial)

    central = max(server, scheduler)
    print("| Function | One local core | One worker | Two | Two, predicted | Speed-up | Target |")
    print("|---|---|---|---|---|---|---|")
    for name, (local, one, two) in seconds.items():
        print(
            f"| {name} | {local:.2f} s | {one:.2f} s | {two:.2f} s "
            f"| {predicted(local, 0, 2, trip, central):.2f} s "
            f"| {one / two:.2f} | ≥ {SPEED_UP_TARGET} |"
        )
    print(
        f"\nA block costs a round trip of {trip * 1e3:.0f} ms, and {server * 1e3:.1f} ms of the "
        f"server's CPU and {scheduler * 1e3:.1f} ms of the scheduler's. That would feed about "
        f"{BLOCK_SECONDS / central:.0f} threads.\n\n100 threads waited through {work:,.0f} s in "
        f"{taken:.1f} s, against {predicted(work, 0, 100, trip, central):.1f} s predicted.\n\n"
        "Predicted, not measured, for 2^20 lookups:\n"
    )
    print("| One lookup | One core | 100 workers | Speed-up |\n|---|---|---|---|")
    for each in (1e-5, 1e-4, 1e-3, 1e-2):
        alone = 2**20 * (each + OVERHEAD_PER_LOOKUP)
        hundred = predicted(2**20 * each, 2**20, 100, trip, central)
        print(f"| {each * 1e3:g} ms | {alone:,.0f} s | {hundred:.1f} s | {alone / hundred:.0f} |")


if __name__ == "__main__":
    main()
