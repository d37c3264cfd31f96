"""Dashboard pages and charges with 100,000 ledger entries, against the same with 1,000."""

import argparse
import random
import tempfile
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import httpx

from tests import postgres
from tests.dashboard import site
from tightlip_server import registry
from tightlip_server.settings import Settings
from tightlip_server.store import Store

SIZES = (1_000, 100_000)
TARGET = 2
CLIENTS, DATASETS = [f"c{n}" for n in range(8)], ["d0", "d1", "d2"]
TODAY = datetime.now(UTC).date()

# Filters that match nothing are the hard ones, since no full page ends the search early.
PAGES = {
    "Overview": "",
    "Client": "clients/c0",
    "Dataset": "datasets/d0",
    "Audit log": "audit",
    "Query log": "queries",
    "Query log, oldest page": "queries?before=51",
    "Filter by client": "queries?client=c0",
    "Filter by client and dataset": "queries?client=c0&dataset=d0",
    "Filter by status": "queries?status=done",
    "Filter by mechanism": "queries?mechanism=l0",
    "Filter by dates": f"queries?from={TODAY - timedelta(300)}&to={TODAY - timedelta(200)}",
    "No match: status": "queries?status=running",
    "No match: client and mechanism": "queries?client=c0&mechanism=l1",
    "No match: dataset and mechanism": "queries?dataset=d0&mechanism=tree",
    "No match: client and status": "queries?client=c0&status=failed",
    "No match: mechanism and status": "queries?mechanism=certified&status=failed",
    "No match: all four": "queries?client=c0&dataset=d0&mechanism=l1&status=done",
}


def history(size):
    """A year of queries, of which one client makes half."""
    rng = random.Random(1)
    for _ in range(size):
        client = rng.choice([CLIENTS[0], rng.choice(CLIENTS[1:])])
        dataset = rng.choice(DATASETS)
        own = ["l1"] * (client != "c0") + ["tree"] * (dataset != "d0")
        mechanism = rng.choice(["certified", "l0", *own])
        status = "failed" if mechanism == "l1" and rng.random() < 0.5 else "done"
        yield site.Past(rng.uniform(0, 365), client, dataset, "0.001", mechanism, status)


@contextmanager
def tasks(size, url):
    """What to time, by name, on a ledger of this size."""
    with (
        tempfile.TemporaryDirectory() as home,
        Store(Settings(home=Path(home), database_url=url)) as store,
        site.serving(store) as port,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/dashboard/") as http,
    ):
        keys = [registry.add_client(store, name, operator="steward") for name in CLIENTS]
        for dataset in DATASETS:
            site.add_dataset(store, dataset)
            for client in CLIENTS:
                registry.grant(store, client, dataset, 1000, operator="steward")
        site.backfill(store, history(size))
        if url:
            with store.engine.connect() as connection:
                connection.exec_driver_sql("VACUUM ANALYZE")  # As autovacuum would have by now.
        http.post("sign-in", data={"key": registry.add_operator(store, "steward", operator="cli")})

        def get(path):
            http.get(path).raise_for_status()

        pages = {name: partial(get, path) for name, path in PAGES.items()}
        yield pages | {"Charge": partial(site.charge, store, keys[0], "d0", "0.001")}


def measure(database, urls, runs):
    with tasks(SIZES[0], urls[0]) as small, tasks(SIZES[1], urls[1]) as large:
        for name in small:
            seconds = [], []
            # They take turns, and the best run counts, so that other work on the machine drops out.
            for _ in range(runs):
                for task, times in zip((small[name], large[name]), seconds, strict=True):
                    start = time.perf_counter()
                    task()
                    times.append(time.perf_counter() - start)
            few, many = (1000 * min(times) for times in seconds)
            cells = f"{few:.1f} | {many:.1f} | {many / few:.2f} | ≤ {TARGET}"
            print(f"| {database} | {name} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=31)
    runs = parser.parse_args().runs
    print("| Database | Task | ms at 1,000 | ms at 100,000 | Ratio | Target |")
    print("|---|---|---|---|---|---|")
    measure("SQLite", (None, None), runs)
    if reason := postgres.missing():
        print(f"\nPostgreSQL was left out: {reason}.")
        return
    with postgres.Cluster(fsync=True) as cluster:
        measure("PostgreSQL", [cluster.create_database() for _ in SIZES], runs)


if __name__ == "__main__":
    main()
