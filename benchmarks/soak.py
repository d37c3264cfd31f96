"""Two replicas on PostgreSQL, under load, through kills and database restarts.

Exits with 1 if the clients' records or the database show a violation.
"""

import argparse
import secrets
import shutil
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from tests import postgres
from tests.faults.soak import schedule, soak
from tests.faults.verify import CHECKS, verify


def report(outcome, violations):
    ledger, (caps, grants) = outcome.evidence.ledger, outcome.exhausted()
    ends = Counter(row["status"] for row in ledger)
    queued = sum(row["started"] != row["created"] for row in ledger)
    counts = {
        **{fault.capitalize(): count for fault, count in sorted(outcome.faults.items())},
        "Queries charged": len(ledger),
        "Of those, queued first": queued,
        "Of those, answered": ends["done"],
        "Of those, cut short and failed": ends["failed"],
        "Mechanisms used": len({row["mechanism"] for row in ledger}),
        "Requests cut in flight and sent again": outcome.retries["cut"],
        "Requests sent again after a 503": outcome.retries[503],
        "Grants that ran out": len(grants),
        "Caps that ran out": len(caps),
        "Seconds": round(outcome.seconds),
    }
    print("| Soak | Count | Target |\n|---|---:|---:|")
    for name, count in counts.items():
        print(f"| {name} | {count:,} | |")
    for name in CHECKS:
        print(f"| {name} | {len(violations.get(name, ())):,} | 0 |")
    for name, found in violations.items():
        print(f"\n{name}:", *found[:10], sep="\n- ")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    if min(options.faults, options.clients) < 1:
        parser.error("--faults and --clients must be at least 1")
    if reason := postgres.missing():
        sys.exit(f"The soak needs PostgreSQL: {reason}.")
    tell = partial(print, file=sys.stderr)
    folder = Path(tempfile.mkdtemp(prefix="tightlip-soak-"))
    tell(f"Seed {options.seed}, {options.clients} clients. A failure leaves its logs in {folder}.")
    with postgres.Cluster(fsync=True) as cluster:
        faults = schedule(options.faults, options.seed)
        outcome = soak(folder, cluster, faults, options.clients, options.seed, tell)
    violations = verify(outcome.evidence)
    report(outcome, violations)
    if violations:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
