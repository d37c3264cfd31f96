"""Two servers on one PostgreSQL database."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import tightlip
from tests.live import Server
from tests.server.test_lifecycle import slow


@pytest.fixture(scope="module")
def pair(cluster, tmp_path_factory):
    cluster.start()
    shared = {"database_url": cluster.create_database(), "max_running": 1, "cores": 1}
    servers = [Server(tmp_path_factory.mktemp("replica"), **shared) for _ in range(2)]
    with servers[0] as first, servers[1] as second:
        yield first, second


def through_each(pair):
    """A new dataset, as one client sees it on each replica."""
    name = pair[0].add_point([5], 99)
    key = pair[1].add_client(name)
    return key, name, *(tightlip.Client(server.url, key).dataset(name) for server in pair)


def test_replicas_share_datasets_budgets_answers_and_idempotency_keys(pair):
    key, name, here, there = through_each(pair)
    answer = here.query(lambda x: x[0], epsilon=1)
    assert [past.value for past in there.history()] == [answer.value]

    def ask(turn):
        body = {"function": {"source": "lambda x: x[0]"}, "epsilon": 2}
        with pair[turn % 2].http(key) as http:
            http.headers["Idempotency-Key"] = "same"
            return http.post(f"/v1/datasets/{name}/queries?wait=60", json=body).json()

    with ThreadPoolExecutor(8) as pool:
        first, *others = pool.map(ask, range(8))
    assert first["status"] == "done" and others == [first] * 7
    assert here.budget().spent == there.budget().spent == 3


def test_readiness_follows_the_database_and_liveness_does_not(pair, cluster):
    key, name, here, _ = through_each(pair)

    def statuses():
        return {
            tuple(httpx.get(s.url + p).status_code for p in ("/healthz", "/readyz")) for s in pair
        }

    assert statuses() == {(200, 200)}
    cluster.stop(crash=True)
    try:
        assert statuses() == {(200, 503)}
        with pair[0].http(key) as http:
            refusal = http.get(f"/v1/datasets/{name}/budget")
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
    finally:
        cluster.start()
    assert statuses() == {(200, 200)}
    assert round(here.query(lambda x: x[0], epsilon=1000).value) == 5


def test_an_answer_that_is_ready_during_an_outage_is_kept_until_it_ends(pair, cluster):
    job = slow(through_each(pair)[2], 1)
    cluster.stop(crash=True)
    time.sleep(2.5)
    cluster.start()
    assert round(job.result().value) == 5


def test_a_query_queued_on_one_replica_is_run_by_the_other_which_also_outlives_it(pair):
    key, _, here, there = through_each(pair)
    long, queued = slow(here, 19), here.submit(lambda x: x[0], epsilon=1000)
    assert round(queued.result().value) == 5
    assert long.status == "running"

    pair[0].stop(signal.SIGKILL)
    with pair[1].http(key) as http:
        cut = http.get(f"/v1/queries/{long.id}?wait=100").json()
    assert (cut["status"], "charge stands" in cut["error"]) == ("failed", True)
    assert there.budget().spent == 2000
    ended = [queued.id in {line.get("query") for line in server.logs()} for server in pair]
    assert ended == [False, True]
