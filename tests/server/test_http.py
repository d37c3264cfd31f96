import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

QUERY = {"function": {"source": "lambda x: x[1] - x[0]"}, "by": ["female"], "epsilon": 0.1}
QUERIES = "/v1/datasets/rand/queries?wait=60"


@pytest.fixture
def http(server, key):
    with server.http(key) as http:
        yield http


def spent(http):
    return float(http.get("/v1/datasets/rand/budget").json()["spent"])


def assert_problem(reply, status, words=""):
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert words in reply.json()["detail"]


def test_a_query_can_be_fetched_again_by_its_owner_alone(server, http):
    first = http.post(QUERIES, json=QUERY).json()
    assert first["status"] == "done"
    assert http.get(f"/v1/queries/{first['id']}").json() == first
    with server.http(server.add_client("rand")) as other:
        assert_problem(other.get(f"/v1/queries/{first['id']}"), 404)
        assert other.get("/v1/datasets/rand/queries").json() == []


def test_a_dataset_that_was_not_granted_looks_absent(server):
    with server.http(server.add_client()) as http:
        assert http.get("/v1/datasets").json() == []
        hidden, absent = (http.post(f"/v1/datasets/{n}/plan", json=QUERY) for n in ("rand", "nope"))
    assert_problem(hidden, 404)
    assert hidden.text == absent.text.replace("nope", "rand")


@pytest.mark.parametrize("header", [None, "Bearer wrong", "Basic abc", "Bearer"])
def test_every_route_of_the_analyst_needs_a_key(server, header):
    headers = {"Authorization": header} if header else {}
    with httpx.Client(base_url=server.url, headers=headers) as http:
        paths = http.get("/openapi.json").json()["paths"]
        routes = [(m, p) for p in paths for m in paths[p] if p not in ("/healthz", "/readyz")]
        assert len(routes) > 10
        for method, path in routes:
            assert_problem(http.request(method, path.format(name="rand", id="a")), 401)


def test_metrics_are_for_operators_and_queries_for_analysts(server, http):
    http.post(QUERIES, json=QUERY)
    assert_problem(http.get("/metrics"), 401)
    with server.http(server.add_operator()) as operator:
        assert "tightlip_deadline_overruns_total" in operator.get("/metrics").text
        assert_problem(operator.get("/v1/datasets"), 401)
    assert [http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


def test_three_tenths_fit_exactly_and_racing_queries_cannot_overspend(server):
    with (
        server.http(server.add_client("rand", epsilon="0.3")) as http,
        ThreadPoolExecutor(16) as pool,
    ):
        replies = list(pool.map(lambda _: http.post(QUERIES, json=QUERY), range(16)))
        assert sorted(reply.status_code for reply in replies) == [200] * 3 + [403] * 13
        assert spent(http) == 0.3


def test_a_repeated_key_is_charged_once_even_when_it_races_for_the_last_of_the_budget(server):
    with (
        server.http(server.add_client("rand", epsilon="0.1")) as http,
        ThreadPoolExecutor(8) as pool,
    ):
        http.headers["Idempotency-Key"] = "same"
        replies = list(pool.map(lambda _: http.post(QUERIES, json=QUERY).json(), range(16)))
        assert len({(reply["id"], reply["answer"]["value"]) for reply in replies}) == 1
        assert spent(http) == 0.1


def test_a_client_that_disconnects_can_fetch_what_it_paid_for(http):
    slow = QUERY | {"function": {"source": "import time\ndef f(x):\n time.sleep(0.1)\n return 1"}}
    slow |= {"mechanism": "l0", "cap": 2}
    http.headers["Idempotency-Key"] = "gone"
    with pytest.raises(httpx.ReadTimeout):
        http.post(QUERIES, json=slow, timeout=httpx.Timeout(30, read=0.05))
    assert http.post(QUERIES, json=slow).json()["answer"]["value"] == 1
    assert spent(http) == 0.1


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (json.dumps(QUERY | {"epsilon": 0}), 422, "epsilon: must be a finite number above zero"),
        (json.dumps(QUERY | {"epsilon": float("nan")}), 422, "epsilon"),
        (json.dumps(QUERY | {"epsilon": True}), 422, "epsilon"),
        (json.dumps(QUERY | {"lipshitz": 1}), 422, "lipshitz: no such argument"),
        (json.dumps(QUERY | {"bounds": [3, 1]}), 422, "low below high"),
        (json.dumps(QUERY | {"by": ["\ud800"]}), 422, "not valid JSON"),
        (json.dumps(QUERY | {"function": {"pickle": "AA==", "python": "2.7"}}), 422, "2.7"),
        (json.dumps(QUERY | {"function": {"source": "lambda x: ("}}), 422, "syntax error"),
        ("{", 422, "not valid JSON"),
        ("[" * 10_000, 422, "not valid JSON"),
        ("[" + "0," * 2**20 + "0]", 413, "items"),
        (" " * 25 * 2**20, 413, "24 MB"),
    ],
    ids=range(12),
)
def test_a_bad_request_gets_a_problem_and_costs_nothing(http, body, status, words):
    assert_problem(http.post(QUERIES, content=body), status, words)
    assert spent(http) == 0


def test_a_body_of_unstated_length_is_cut_off_at_the_limit(http):
    assert_problem(http.post(QUERIES, content=(b" " * 2**20 for _ in range(25))), 413)


def test_json_needs_no_content_type(http):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert http.post(QUERIES, content=json.dumps(QUERY), headers=form).status_code == 200


def test_the_log_is_json_and_holds_no_key_and_no_answer(server, key, http):
    query = http.post(QUERIES, json=QUERY).json()
    assert any(line.get("query") == query["id"] for line in server.logs())
    for secret in (key, str(query["answer"]["value"])):
        assert secret not in server.log.read_text()
