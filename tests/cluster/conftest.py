import os

import pytest

from tests.cluster.helpers import busy_threads, settings_for, wait_for_cores
from tests.cluster.local import LocalDask, wait_until
from tightlip_server.evaluation.cluster import Cluster
from tightlip_server.sandbox import Sandbox


@pytest.fixture(scope="package", autouse=True)
def _needs_dask():
    if os.environ.get("CI") != "true":
        pytest.importorskip("distributed")


@pytest.fixture(scope="package")
def sandbox(tmp_path_factory):
    """The server's own, with one core."""
    with Sandbox(settings_for(tmp_path_factory.mktemp("home"), None)) as sandbox:
        yield sandbox


@pytest.fixture(scope="package")
def dask(tmp_path_factory):
    """Two workers, which no test may harm. Their wish for a weaker sandbox must be ignored."""
    with LocalDask(tmp_path_factory.mktemp("dask"), {"TIGHTLIP_REDUCED_SANDBOX": "1"}) as dask:
        dask.add_worker()
        dask.add_worker()
        yield dask


@pytest.fixture(scope="package")
def _connected(dask):
    with Cluster(settings_for(dask.folder, dask.address)) as cluster:
        wait_for_cores(cluster, 2)
        yield cluster


@pytest.fixture
def cluster(_connected):
    yield _connected
    wait_until(lambda: not busy_threads(_connected))
