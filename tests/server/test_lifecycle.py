"""Queues, limits, stops and kills, each on a server of its own."""

import signal
import time

import pytest

import tightlip
from tests.live import Server

# A point at a time, the function is quick in its trial and slow on most of the grid.
SLOW = "import time\ndef f(x):\n    time.sleep({} * (x[0] % 10 == 7))\n    return x[0]"


def slow(data, seconds):
    return data.submit(SLOW.format(seconds / 10), mechanism="l0", epsilon=1000)


@pytest.fixture
def own(tmp_path):
    settings = {"max_running": 2, "max_running_per_client": 1, "max_queued_per_client": 2}
    with Server(tmp_path, cores=1, min_epsilon="0.01", **settings) as server:
        yield server


def test_a_kill_forgets_no_charge_and_leaves_every_query_in_a_clear_state(own):
    data = own.point([5], 99)
    done = data.query(lambda x: x[0], epsilon=1000)
    cut, waiting = slow(data, 15), data.submit(lambda x: x[0], epsilon=1000)
    assert (cut.status, waiting.status) == ("running", "queued")
    own.stop(signal.SIGKILL)
    own.start()
    with pytest.raises(tightlip.QueryFailed, match="charge stands"):
        cut.result()
    assert (round(waiting.result().value), waiting.result().mechanism) == (5, "certified")
    assert data.history()[0].value == done.value
    assert data.budget().spent == 3000


def test_a_queued_query_whose_plan_no_longer_fits_says_so(own):
    data = own.point([5], 99)
    slow(data, 15)
    waiting = slow(data, 0)
    own.stop(signal.SIGKILL)
    own.environment["TIGHTLIP_MAX_LOOKUPS"] = "5"
    own.start()
    with pytest.raises(tightlip.QueryFailed, match="no longer fits"):
        waiting.result()


def test_a_graceful_stop_lets_a_running_query_finish(own):
    job = slow(own.point([5], 99), 1)
    assert own.stop() == 0
    own.start()
    assert round(job.result().value) == 5


def test_an_operator_can_set_a_least_epsilon(own):
    data = own.point([5], 99)
    with pytest.raises(tightlip.QueryRejected, match=r"below 0\.01"):
        data.query(lambda x: x[0], epsilon=0.009)
    assert data.query(lambda x: x[0], epsilon=0.01).epsilon == data.budget().spent


def test_one_clients_long_queries_do_not_hold_up_another(own):
    name = own.add_point([5], 99)
    key = own.add_client(name)
    greedy = tightlip.Client(own.url, key).dataset(name)
    jobs = [slow(greedy, 15) for _ in range(3)]
    body = {"function": {"source": "lambda x: x[0]"}, "epsilon": 1}
    with own.http(key) as http:
        refusal = http.post(f"/v1/datasets/{name}/queries", json=body)
    assert (refusal.status_code, "retry-after" in refusal.headers) == (429, True)
    assert greedy.budget().spent == 3000
    assert round(own.dataset(name).query(lambda x: x[0], epsilon=1000).value) == 5
    assert [job.status for job in jobs] == ["running", "queued", "queued"]


def test_the_sdk_waits_out_a_rate_limit_which_binds_one_client_only(tmp_path):
    with Server(tmp_path, requests_per_second=1) as server:
        key = server.add_client()
        with server.http(key) as http, server.http(server.add_client()) as other:
            end = time.monotonic() + 60
            while (reply := http.get("/v1/datasets")).is_success and time.monotonic() < end:
                pass
            assert (reply.status_code, reply.headers["retry-after"]) == (429, "1")
            assert other.get("/v1/datasets").is_success
        assert tightlip.Client(server.url, key).datasets() == []


def test_the_reduced_sandbox_answers_but_offers_no_isolated_plan(tmp_path):
    with Server(tmp_path, "--reduced-sandbox") as server:
        data = server.point([5], 9)
        assert round(data.query(lambda x: x[0], mechanism="l0", epsilon=1000).value) == 5
        with pytest.raises(tightlip.QueryRejected, match="cannot isolate"):
            data.plan(lambda x: x[0], mechanism="tree", evaluation="isolated", epsilon=1)
        assert any("sandbox is reduced" in line["message"] for line in server.logs())
