"""A short soak on each database, and proof that its verifier can fail."""

import copy
import json
from dataclasses import replace
from fractions import Fraction

import pytest

from tests.faults import verify
from tests.faults.load import Reply
from tests.faults.soak import CRASH, KILL, RESTART, soak


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    return soak(tmp_path_factory.mktemp("killed"), None, [KILL] * 3, clients=8)


def test_kills_of_a_lone_sqlite_server_forget_no_charge_and_no_answer(killed):
    assert verify.verify(killed.evidence) == {}
    assert killed.retries["refused"] and killed.exhausted()[0]


def test_two_replicas_keep_their_books_through_a_kill_and_database_restarts(tmp_path, cluster):
    cluster.start()
    outcome = soak(tmp_path, cluster, [CRASH, KILL, RESTART], clients=32)
    assert verify.verify(outcome.evidence) == {}
    assert outcome.retries[503] and outcome.retries["refused"] and outcome.exhausted()[0]
    assert {row["started"] == row["created"] for row in outcome.evidence.ledger} == {True, False}


def spent(evidence, client, dataset):
    rows = [r for r in evidence.ledger if r["dataset"] == dataset and client in (r["client"], None)]
    return sum(Fraction(row["epsilon"]) for row in rows)


def lower_a_grant(evidence, row, reply):
    account = row["client"], row["dataset"]
    evidence.limits[account] = spent(evidence, *account) - Fraction(1, 10**50)


def lower_a_cap(evidence, row, reply):
    evidence.limits[None, row["dataset"]] = spent(evidence, None, row["dataset"]) - Fraction(1, 100)


def overspend_and_forget(evidence, row, reply):
    lower_a_cap(evidence, row, reply)
    evidence.ledger.remove(row)


def show_again(evidence, reply, **changes):
    evidence.replies.append(replace(reply, body=reply.body | changes))


def forget_the_telling(evidence, row, reply):
    for shown in evidence.replies:
        if shown.body.get("id") == row["id"]:
            shown.body.update(status="running", answer=None)


OTHER = {"value": 1e9, "interval": None}
PLANTED = [
    (verify.overspending, "by the ledger", lower_a_grant),
    (verify.overspending, "by the ledger", lower_a_cap),
    (verify.overspending, "by the clients", overspend_and_forget),
    (verify.lost_charges, "no ledger row", lambda e, row, _: e.ledger.remove(row)),
    (verify.lost_charges, "no ledger row", lambda e, row, _: row.update(epsilon="0.001")),
    (verify.lost_charges, "running total", lambda e, *_: e.grants[0].update(spent="0.001")),
    (verify.lost_charges, "running total", lambda e, *_: e.datasets[0].update(queries=-1)),
    (verify.lost_charges, "daily total", lambda e, *_: e.days.pop()),
    (verify.extra_charges, "2 times", lambda e, row, _: e.ledger.append(row | {"id": "twin"})),
    (verify.extra_charges, "never shown", lambda e, row, _: row.update(idempotency_hash="")),
    (verify.extra_charges, "refused", lambda e, _, r: e.replies.append(Reply(r.order, 403, {}))),
    (verify.double_answers, "two queries", lambda e, _, r: show_again(e, r, id="twin")),
    (verify.double_answers, "each of", lambda e, _, r: show_again(e, r, answer=OTHER)),
    (verify.double_answers, "each of", lambda e, _, r: show_again(e, r, status="failed")),
    (verify.double_answers, "each of", lambda e, row, _: row.update(answer=json.dumps(OTHER))),
    (verify.unclear_ends, "left running", lambda e, row, _: row.update(status="running")),
    (verify.unclear_ends, "left done", lambda e, row, _: row.update(answer=None)),
    (verify.unclear_ends, "never learnt", forget_the_telling),
    (verify.unclear_ends, "in the queue", lambda e, *_: e.jobs.append({"seq": 1})),
    (verify.server_faults, "nothing cut", lambda e, row, _: row.update(error="A fault.")),
    (
        verify.server_faults,
        "got 500",
        lambda e, _, r: e.replies.append(Reply(r.order, 500, {"detail": "A fault."})),
    ),
]


@pytest.mark.parametrize(("check", "words", "plant"), PLANTED)
def test_the_verifier_catches_a_planted_violation(killed, check, words, plant):
    evidence = copy.deepcopy(killed.evidence)
    reply = next(reply for reply in evidence.replies if reply.body["status"] == "done")
    plant(evidence, next(row for row in evidence.ledger if row["id"] == reply.body["id"]), reply)
    found = {verify.CHECKS[name]: lines for name, lines in verify.verify(evidence).items()}
    assert any(words in line for line in found[check])
