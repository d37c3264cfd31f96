"""The SDK against a real server and sandbox. At this ε the noise is far below one count."""

import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import tightlip

LARGE = 1000


def test_the_sex_imbalance_is_planned_answered_and_remembered(server, data):
    def imbalance(x):
        return np.abs(x[0] - x[1]).sum()

    counts = pd.crosstab(server.rows.female, np.minimum(server.rows.xage // 1, 63)).to_numpy()
    question = {"by": ("female", "xage"), "epsilon": np.int64(LARGE)}
    plan = data.plan(imbalance, **question)
    answers = [data.query(imbalance, **question) for _ in range(2)]
    for answer in answers:
        assert answer.value == pytest.approx(imbalance(counts), abs=0.5)
        assert (answer.mechanism, answer.epsilon) == (plan.mechanism, plan.epsilon)
    assert data.history() == answers and data.budget().spent == 2 * LARGE
    assert plan.mechanism in plan._repr_html_() and answers[0].id in str(answers[0])


def test_a_helper_beside_the_script_runs_in_the_sandbox(server, data, tmp_path, monkeypatch):
    (tmp_path / "study_helpers.py").write_text("def women(x): return int(x[1])")
    monkeypatch.syspath_prepend(tmp_path)

    def f(x):
        import study_helpers

        return study_helpers.women(x)

    try:
        answer = data.query(f, by="female", epsilon=LARGE, mechanism="histogram")
    finally:
        del sys.modules["study_helpers"]
    assert answer.value == server.rows.female.sum()


def test_a_dry_run_is_the_function_of_the_dummy_data(data):
    def f(x):
        return scipy.stats.trim_mean(x.ravel(), 0.2)

    view = {"by": ["site", "xage"], "bins": {"xage": range(0, 65, 32)}, "where": {"female": 1}}
    x = data.dummy(**view)
    assert (x.shape, x.dtype) == ((6, 2), np.int64)
    answer = data.dry_run(f, epsilon=LARGE, mechanism="histogram", **view)
    assert answer.value == pytest.approx(f(x)) and data.budget().spent == 0


def test_a_job_is_found_again_and_a_repeated_key_is_free(server, key, data):
    question = {"by": "female", "epsilon": 0.1, "idempotency_key": "monday"}
    job = data.submit("lambda x: x[0]", **question)
    with tightlip.Client(server.url, key) as later:
        assert later.job(job.id).result() == data.query("lambda x: x[0]", **question)
    assert [j.id for j in data.jobs()] == [job.id] and data.budget().spent == Decimal("0.1")


def test_a_violation_comes_in_the_functions_shape(data):
    def f(x):
        return 3 * x[1, 2]

    check = data.check(f, by=["female", "site"], cap=1, lipschitz=1)
    x, y = check.violation
    assert not check and x.shape == (2, 6) and abs(f(x) - f(y)) > np.abs(x - y).sum()
    assert data.check(f, by=["female", "site"], cap=1, lipschitz=3).violation is None


def test_functions_of_rows(server, data):
    def f(rows):
        return [rows.xage.mean(), rows.female.mean()]

    question = {"columns": ["xage", "female"], "bounds": [(0, 64), (0, 1)], "blocks": 9}
    assert list(data.dummy(columns=["xage", "female"])) == ["xage", "female"]
    assert data.plan_rows(f, epsilon=LARGE, **question).mechanism == "subsample"
    assert len(data.dry_run_rows(f, epsilon=LARGE, **question).value) == 2
    assert data.budget().spent == 0
    job = data.submit_rows(f, epsilon=LARGE, **question)
    assert job.result().value == pytest.approx(f(server.rows), rel=0.15)


def test_refusals_are_typed_and_free(server, client):
    data = server.dataset("rand", epsilon="1")
    with pytest.raises(tightlip.BudgetExceeded, match="1 left"):
        data.query(lambda x: x[0], by="female", epsilon=2)
    with pytest.raises(tightlip.QueryRejected, match="femal"):
        data.query(lambda x: x[0], by="femal", epsilon=1)
    with pytest.raises(tightlip.FunctionError) as caught:
        data.query(lambda x: x[5], by="female", epsilon=1)
    assert "IndexError" in caught.value.traceback
    assert data.budget().remaining == 1
    with pytest.raises(tightlip.NotFound):
        client.dataset("other")
    with pytest.raises(tightlip.NotFound):
        client.job("unknown")
    with tightlip.Client(server.url, "wrong") as other, pytest.raises(tightlip.AuthenticationError):
        other.datasets()


def test_datasets_carry_their_schemas(client):
    (data,) = client.datasets()
    assert data.name == "rand" and data.schema.columns["female"].values == [0, 1]
