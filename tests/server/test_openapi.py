"""Schemathesis against /openapi.json, and valid requests at the edges of what it allows."""

import random
from collections import Counter

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis.specs.openapi import checks

from tests.live import Server

CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
OF_COUNTS = ["lambda x: x.sum()", "lambda x: int(x.max()) % 3", "lambda x: 1e300 * x.min()"]
OF_ROWS = ["lambda t: len(t)", "lambda t: t.xage.mean()"]
BROKEN = ["", "lambda x: (", "\0", "lambda x: 'é'", "3"]
SELECTIONS = [
    {},
    {"by": ["female"]},
    {"by": ["site", "coins"], "where": {"female": [1]}},
    {"by": ["meddol"], "bins": {"meddol": [0, 10, 40_000]}},
]


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """Low limits keep each accepted query short."""
    limits = {"max_lookups": 2000, "max_local_lookups": 2000, "max_seconds": 5, "cores": 1}
    with Server(tmp_path_factory.mktemp("fuzzed"), requests_per_second=10_000, **limits) as server:
        server.add_rand()
        yield server


def ground(case, rng, query):
    """Put real names into most cases, since invented ones would stop short of the planner."""
    for name, real in {"name": "rand", "id": query}.items():
        if name in (case.path_parameters or {}) and rng.random() < 0.9:
            case.path_parameters[name] = real
    body = case.body
    if not isinstance(body, dict):
        return
    # Generated text is never run as code.
    for form in ("source", "pickle"):
        if isinstance(body.get("function"), dict) and isinstance(body["function"].get(form), str):
            body["function"][form] = rng.choice(BROKEN)
    if rng.random() < 0.2:
        return
    rows = "/row-" in case.path
    if "function" in body:
        body["function"] = {"source": rng.choice(OF_ROWS if rows else OF_COUNTS)}
    for name in list(body):
        named = name in ("by", "bins", "where", "columns")
        if named or (name not in ("function", "epsilon") and rng.random() < 0.5):
            del body[name]
    if "epsilon" in body and rng.random() < 0.7:
        body["epsilon"] = rng.choice([0.01, 1, "30"])
    if rows:
        body["columns"], body["blocks"] = ["xage"], rng.choice([1, 3, 10_000])
        body.setdefault("bounds", [0, 100])
    else:
        body |= rng.choice(SELECTIONS)


def fuzz(server, examples, number):
    """Returns how many requests each route accepted."""
    schema, accepted = schemathesis.openapi.from_url(f"{server.url}/openapi.json"), Counter()
    key, rng = server.add_client("rand", epsilon="9e99", trusted=True), random.Random(number)
    with server.http(key) as http:
        body = {"function": {"source": OF_COUNTS[0]}, "epsilon": 1}
        query = http.post("/v1/datasets/rand/queries?wait=60", json=body).json()["id"]

    def exercise(operation, mode):
        bearer = server.add_operator() if operation.path == "/metrics" else key

        @seed(number)
        @settings(
            max_examples=examples,
            phases=[Phase.generate],
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def run(case):
            ground(case, rng, query)
            headers = {"Authorization": f"Bearer {bearer}"}
            reply = case.call_and_validate(headers=headers, checks=CHECKS, timeout=120)
            accepted[operation.label] += reply.status_code < 300

        run()

    for result in schema.get_all_operations():
        exercise(result.ok(), schemathesis.GenerationMode.POSITIVE)
        if "{" in result.ok().path:
            exercise(result.ok(), schemathesis.GenerationMode.NEGATIVE)
    return accepted


def test_no_generated_request_yields_a_500_or_an_undescribed_reply(own):
    accepted = fuzz(own, examples=25, number=1)
    print(accepted)
    assert len(accepted) > 15 and min(accepted.values()) > 0
    assert [line for line in own.logs() if line["level"] == "error"] == []
