"""Holds the clients' records against the database. It shares no arithmetic with the accountant."""

import hashlib
import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

from sqlalchemy import text

from tests.faults.load import ENDED

_NAMED = """
    SELECT c.name AS client, d.name AS dataset, {}
    FROM {} t JOIN clients c ON c.id = t.client_id JOIN datasets d ON d.id = t.dataset_id
"""
_ROW = "t.id, idempotency_hash, epsilon, status, answer, error, mechanism, started, t.created"


@dataclass
class Evidence:
    """`limits` maps (client, dataset) to the grant, and (None, dataset) to the cap, as given."""

    limits: dict
    replies: list
    ledger: list
    grants: list
    datasets: list
    days: list
    jobs: list

    @classmethod
    def gather(cls, store, limits, replies):
        statements = [
            _NAMED.format(_ROW, "ledger"),
            _NAMED.format("t.spent, t.queries", "grants"),
            "SELECT NULL AS client, name AS dataset, spent, queries FROM datasets",
            _NAMED.format("t.spent, t.queries", "spending"),
            "SELECT seq FROM jobs",
        ]
        with store.read() as connection:
            tables = [list(map(dict, connection.execute(text(s)).mappings())) for s in statements]
        return cls(limits, list(replies), *tables)

    @property
    def seen(self):
        """Each state of a query that a client was shown, with its order."""
        return [(reply.order, reply.body) for reply in self.replies if reply.status < 300]


def overspending(evidence):
    seen = {
        q["id"]: {"client": order.client, "dataset": order.dataset, "epsilon": order.epsilon}
        for order, q in evidence.seen
    }
    for source, rows in (("the ledger", evidence.ledger), ("the clients", seen.values())):
        for account, (spent, _) in _sums(rows).items():
            if spent > evidence.limits.get(account, spent):
                yield f"by {source}, {account} spent {float(spent)}, which is past its limit"


def lost_charges(evidence):
    rows = {row["id"]: row for row in evidence.ledger}
    for order, query in evidence.seen:
        row = rows.get(query["id"])
        if row is None or (_key(row), row["dataset"], Fraction(row["epsilon"])) != (
            _hashed(order),
            order.dataset,
            Fraction(order.epsilon),
        ):
            yield f"{query['id']} was shown, and has no ledger row to match"
    sums = _sums(evidence.ledger)
    totals = {
        (row["client"], row["dataset"]): (Fraction(row["spent"]), row["queries"])
        for row in evidence.grants + evidence.datasets
    }
    for name, kept in (("running", totals), ("daily", _sums(evidence.days, "spent"))):
        for account in {*sums, *kept}:
            if kept.get(account, (0, 0)) != sums.get(account, (0, 0)):
                yield f"the {name} total of {account} is not the sum of its rows"


def extra_charges(evidence):
    accepted = {_hashed(order) for order, _ in evidence.seen}
    refused = {_hashed(reply.order) for reply in evidence.replies if reply.status >= 300}
    for key, count in Counter(map(_key, evidence.ledger)).items():
        if count > 1:
            yield f"one key of {key[0]} was charged {count} times"
        if key in refused or key not in accepted:
            yield f"{key[0]} was charged for a query that was refused, or never shown"


def double_answers(evidence):
    ids, endings = defaultdict(set), defaultdict(set)
    for order, query in evidence.seen:
        ids[order].add(query["id"])
        if query["status"] in ENDED or query["answer"]:
            endings[query["id"]].add(_ending(query["status"], query["answer"]))
    for row in evidence.ledger:
        endings[row["id"]].add(_ending(row["status"], json.loads(row["answer"] or "null")))
    yield from (f"{order} led to two queries" for order in ids if len(ids[order]) > 1)
    yield from (f"{id} ended as each of {ends}" for id, ends in endings.items() if len(ends) > 1)


def unclear_ends(evidence):
    told = {query["id"] for _, query in evidence.seen if query["status"] in ENDED}
    for row in evidence.ledger:
        state = row["status"], bool(row["answer"]), bool(row["error"])
        if state not in (("done", True, False), ("failed", False, True)):
            yield f"{row['id']} was left {row['status']}"
        elif row["id"] not in told:
            yield f"the client never learnt how {row['id']} ended"
    if evidence.jobs:
        yield f"{len(evidence.jobs)} jobs were left in the queue"


def server_faults(evidence):
    for reply in evidence.replies:
        if reply.status not in (200, 202, 403):
            yield f"a client got {reply.status}: {reply.body['detail']}"
    for row in evidence.ledger:
        if row["error"] and not row["error"].startswith("The server stopped"):
            yield f"{row['id']} failed, though nothing cut it short: {row['error']}"


CHECKS = {
    "Budgets or caps overspent": overspending,
    "Charges lost": lost_charges,
    "Charges doubled or unasked": extra_charges,
    "Queries or keys with two answers": double_answers,
    "Queries without a clear end": unclear_ends,
    "Server errors and needless failures": server_faults,
}


def verify(evidence):
    """The violations that each check finds, leaving out the checks that find none."""
    found = {name: sorted(set(check(evidence))) for name, check in CHECKS.items()}
    return {name: violations for name, violations in found.items() if violations}


def _sums(rows, amount="epsilon"):
    sums = {}
    for row in rows:
        for account in ((row["client"], row["dataset"]), (None, row["dataset"])):
            spent, count = sums.get(account, (0, 0))
            sums[account] = spent + Fraction(row[amount]), count + row.get("queries", 1)
    return sums


def _key(row):
    return row["client"], row["idempotency_hash"]


def _hashed(order):
    return order.client, hashlib.sha256(order.key.encode()).hexdigest()


def _ending(status, answer):
    return status, answer and repr((answer["value"], answer["interval"]))
