"""Clusters that are broken, unsafe or absent."""

import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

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
    settings_for,
    wait_for_cores,
)
from tests.cluster.local import LocalDask, wait_until
from tightlip import QueryFailed
from tightlip_server.errors import OperatorError
from tightlip_server.evaluation.cluster import Cluster, diagnose, tasks
from tightlip_server.sandbox import selftest

# A stand-in for a kernel whose walls do not hold: the self-test's probe reports an escape.
UNSAFE = """
from tightlip_server.sandbox import selftest
selftest._ATTEMPTS["read a private file"] = "pass"
"""


@pytest.fixture
def nobody():
    """An address of our own at which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def test_losing_workers_and_the_scheduler_costs_only_time(tmp_path, sandbox):
    def query():
        return cluster.tabulate(sandbox, function(), (2,), BOX, SLOW, 200, planned=2)

    with (
        LocalDask(tmp_path) as dask,
        Cluster(settings_for(tmp_path, dask.address)) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):
        first, second = dask.add_worker(), dask.add_worker()
        wait_for_cores(cluster, 2)

        # Frozen first, so that it surely dies holding a block. The other worker does that block.
        lost = blocks_sent("lost")
        first.send_signal(signal.SIGSTOP)
        values = pool.submit(on_cluster_alone, cluster, function())
        wait_until(lambda: busy_threads(cluster))
        dask.kill(first)
        np.testing.assert_array_equal(values.result(), TABLE.ravel())
        assert blocks_sent("lost") == lost + 1 and cluster.cores(SLOW) == 1

        # The scheduler does not notice a frozen worker, so the server takes its block back.
        second.send_signal(signal.SIGSTOP)
        np.testing.assert_array_equal(query(), TABLE)
        assert busy_threads(cluster) == 1

        table = pool.submit(query)
        dask.kill(dask.scheduler)
        dask.kill(second)
        np.testing.assert_array_equal(table.result(), TABLE)
        wait_for_cores(cluster, 0)

        dask.start_scheduler()
        dask.add_worker()
        wait_for_cores(cluster, 1)
        np.testing.assert_array_equal(on_cluster_alone(cluster, function("pass")), TABLE.ravel())


def test_a_worker_that_fails_its_self_test_is_sent_no_function(tmp_path, sandbox):
    with LocalDask(tmp_path) as dask:
        settings = settings_for(tmp_path, dask.address)
        assert [(f.ok, "ready: 0" in f.detail) for f in diagnose(settings)] == [(False, True)]
        dask.add_worker(UNSAFE)
        with Cluster(settings) as cluster:
            wait_until(lambda: cluster.link.refused)
            sent = sum(map(blocks_sent, ("done", "faulted", "lost")))
            table = cluster.tabulate(sandbox, function("pass"), (2,), BOX, SLOW, 100, planned=1)
            np.testing.assert_array_equal(table, TABLE)
            assert not busy_threads(cluster) and not cluster.cores(SLOW)
            assert sum(map(blocks_sent, ("done", "faulted", "lost"))) == sent
        _, worker = diagnose(settings)
        assert not worker.ok and "a function could read a private file" in worker.detail


def test_a_worker_whose_blocks_keep_failing_is_left_out(cluster, monkeypatch):
    # Calling `int` in its place makes each task raise on its worker.
    monkeypatch.setattr(tasks, "look_up", int)
    lost = blocks_sent("lost")
    with cluster.spread(function(), (2,), BOX, SLOW, cores=0) as blocks:
        wait_until(lambda: blocks_sent("lost") >= lost + 6)
        wait_for_cores(cluster, 2)
        monkeypatch.undo()
        on_cluster_alone(cluster, function("pass"))
    assert blocks_sent("lost") == lost + 6
    assert blocks.result()[1] == [range(BOX.size)]


def order_with(sandbox, **changes):
    terms = tasks.Terms.of(sandbox.settings).model_copy(update=changes)
    order = tasks.Order(terms=terms, function=function(), shape=(2,), box=BOX)
    return order.model_dump_json().encode()


def test_a_block_that_reaches_an_unsafe_worker_anyway_is_not_run(sandbox, monkeypatch):
    monkeypatch.setitem(selftest._ATTEMPTS, "read a private file", "pass")
    monkeypatch.setattr(tasks, "_sandboxes", {})
    for _ in range(2):
        with pytest.raises(OperatorError, match="not safe"):
            tasks.look_up(order_with(sandbox), 0, 1, 1)


def test_a_worker_with_other_versions_refuses(sandbox):
    ours = tasks.Terms.of(sandbox.settings).versions
    theirs = tuple("numpy 1.0" if v.startswith("numpy") else v for v in ours)
    with pytest.raises(OperatorError, match=r"worker has numpy 2.*server has numpy 1\.0"):
        tasks.look_up(order_with(sandbox, versions=theirs), 0, 1, 1)


def test_workers_that_lack_a_functions_library_are_left_out(dask, tmp_path, monkeypatch):
    (tmp_path / "only_on_the_server.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    needs = SLOW.model_copy(update={"modules": ["only_on_the_server.part", "json"]})
    with Cluster(settings_for(tmp_path, dask.address)) as cluster:
        wait_for_cores(cluster, 2)
        assert cluster.cores(needs) == 0
        with cluster.spread(function(), (2,), BOX, needs, cores=0) as blocks:
            on_cluster_alone(cluster, function("pass"))
        assert blocks.take().start == 0


def test_without_a_scheduler_the_server_does_the_work(tmp_path, sandbox, nobody):
    with Cluster(settings_for(tmp_path, nobody)) as cluster:
        for planned in (0, 100):
            table = cluster.tabulate(sandbox, function("pass"), (2,), BOX, SLOW, 100, planned)
            np.testing.assert_array_equal(table, TABLE)
        with pytest.raises(QueryFailed, match="lost workers that the plan had counted on"):
            cluster.tabulate(sandbox, function(), (2,), BOX, SLOW, 0.1, planned=100)


def test_doctor_reports_the_cluster(dask, tmp_path, nobody, monkeypatch):
    (ready,) = diagnose(settings_for(tmp_path, dask.address))
    assert ready.ok and "ready: 2, threads: 2" in ready.detail and "no TLS" in ready.detail
    monkeypatch.setattr("tightlip_server.evaluation.cluster.link._CONNECT_SECONDS", 0.3)
    (absent,) = diagnose(settings_for(tmp_path, nobody))
    assert not absent.ok and f"cannot reach {nobody}" in absent.detail


@pytest.mark.parametrize(
    "address", ["http://127.0.0.1:0", "tcp://127.0.0.1", "127.0.0.1:port", "127.0.0.1:70000", " "]
)
def test_a_bad_address_is_refused_at_once(tmp_path, address):
    with pytest.raises(OperatorError, match="must look like"):
        Cluster(settings_for(tmp_path, address))


def test_without_dask_the_error_says_how_to_install_it(tmp_path, nobody, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(OperatorError, match=r"pip install '\.\[server,dask\]'"):
        Cluster(settings_for(tmp_path, nobody))


@pytest.mark.parametrize(
    ("scheme", "config", "advice"),
    [
        ("tls", {}, "needs a certificate"),
        ("tcp", {"require-encryption": True}, "must be tls://"),
        ("tls", {"tls.ca-file": "absent.pem", "tls.client.cert": "absent.pem"}, "Cannot load"),
    ],
)
def test_tls_that_cannot_work_is_refused_at_once(tmp_path, nobody, scheme, config, advice):
    import dask.config

    with (
        dask.config.set({f"distributed.comm.{name}": value for name, value in config.items()}),
        pytest.raises(OperatorError, match=advice),
    ):
        Cluster(settings_for(tmp_path, nobody.replace("tcp", scheme)))
