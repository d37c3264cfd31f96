"""Lookups on a real, healthy cluster of two workers."""

import base64
import pickle
import sys
import time

import numpy as np
import pytest

from tests.cluster.helpers import (
    BOX,
    SLOW,
    TABLE,
    blocks_sent,
    busy_threads,
    function,
    on_cluster_alone,
)
from tests.cluster.local import wait_until
from tests.live import Server
from tightlip import wire
from tightlip_server.evaluation.cluster import tasks
from tightlip_server.evaluation.region import Box
from tightlip_server.sandbox import Trial


def test_the_cluster_and_the_server_fill_one_table(cluster, sandbox):
    before = blocks_sent()
    table = cluster.tabulate(sandbox, function(), (2,), BOX, SLOW, 100)
    np.testing.assert_array_equal(table, TABLE)
    wait_until(lambda: blocks_sent() >= before + 2)


def test_a_small_box_stays_on_the_server(cluster, sandbox, monkeypatch):
    monkeypatch.setattr(cluster, "spread", None)
    quick = Trial(values=[], seconds_per_lookup=2e-6)
    table = cluster.tabulate(sandbox, function("pass"), (2,), BOX, quick, 100)
    np.testing.assert_array_equal(table, TABLE)


def test_a_function_far_slower_than_its_trial_comes_back_in_parts(cluster):
    before = blocks_sent()
    quick = Trial(values=[], seconds_per_lookup=1e-6)
    np.testing.assert_array_equal(on_cluster_alone(cluster, function(), trial=quick), TABLE.ravel())
    wait_until(lambda: blocks_sent() >= before + 2)


def test_a_large_function_is_kept_on_the_cluster(cluster):
    padded = function("pass  #" + "." * 2**18)
    np.testing.assert_array_equal(on_cluster_alone(cluster, padded), TABLE.ravel())


def test_faults_cost_only_the_points_at_fault(cluster, sandbox):
    before = blocks_sent("faulted")
    faulty = function("time.sleep(0.001); x[1] == 9 and os._exit(1); 1 // int(x[1] - 20)")
    expected = TABLE.copy()
    expected[:, [9 - 7, 20 - 7]] = np.nan
    np.testing.assert_array_equal(cluster.tabulate(sandbox, faulty, (2,), BOX, SLOW, 100), expected)
    wait_until(lambda: blocks_sent("faulted") > before)


def test_a_function_on_a_worker_cannot_see_or_write_files(cluster, tmp_path):
    (secret := tmp_path / "secret").touch()
    source = f"""
import os
def f(x):
    try:
        os.stat({str(secret)!r}) if x[0] else open({str(tmp_path / "new")!r}, "x")
    except OSError:
        return 0
    return 1
"""
    values = on_cluster_alone(cluster, wire.Function(source=source), Box((0,), (2,)))
    assert values.tolist() == [0, 0]
    assert list(tmp_path.iterdir()) == [secret]


def test_a_pickle_is_opened_only_in_the_sandbox(cluster, tmp_path):
    class Writes:
        def __reduce__(self):
            return open, (str(tmp_path / "new"), "x")

    before, python = blocks_sent("faulted"), "{}.{}".format(*sys.version_info)
    text = base64.b64encode(pickle.dumps(Writes())).decode()
    with cluster.spread(wire.Function(pickle=text, python=python), (2,), BOX, SLOW, cores=0):
        wait_until(lambda: blocks_sent("faulted") > before)
    assert not list(tmp_path.iterdir())


def test_a_stalled_function_gives_its_worker_back(sandbox):
    terms = tasks.Terms.of(sandbox.settings).model_copy(update={"trial_seconds": 3})
    stalls = function("x[1] > 7 and time.sleep(10_000)")
    order = tasks.Order(terms=terms, function=stalls, shape=(2,), box=BOX)
    values, _, faulted = tasks.look_up(order.model_dump_json().encode(), 0, 600, 1000)
    assert faulted and np.frombuffer(values).tolist() == [TABLE[0, 0]]


def test_a_long_query_does_not_starve_another(cluster):
    hours = Box((0, 0), (4000, 1000))
    with cluster.spread(function(), (2,), hours, SLOW, cores=0) as long:
        wait_until(lambda: busy_threads(cluster) == 2)
        values = on_cluster_alone(cluster, function("pass"), Box(BOX.low, (1, 30)))
    np.testing.assert_array_equal(values, TABLE[0])
    assert sum(map(len, long.result()[1])) > 0.98 * hours.size


def test_a_server_plans_for_the_cluster_and_answers_from_it(dask, tmp_path):
    # Branching keeps it from being traced.
    source = "def f(x):\n    sum(range(50_000))\n    return x[0] if x[0] > x[1] else x[1]"
    with Server(tmp_path, dask_scheduler=dask.address, cores=1) as server:
        operator = server.http(server.add_operator())
        wait_until(lambda: "tightlip_cluster_cores 2.0" in operator.get("/metrics").text)
        answer = server.point([12, 30], 39).query(source, epsilon=100, mechanism="l0")
        assert answer.evaluation == "region" and not answer.warnings
        assert answer.value == pytest.approx(30, abs=0.5)
        wait_until(lambda: 'blocks_total{outcome="done"}' in operator.get("/metrics").text)
        started = time.monotonic()
        assert server.stop() == 0
        assert time.monotonic() - started < 20, "it waited out the grace period"
        assert [line["message"] for line in server.logs()].count("a cluster worker joined") == 2
