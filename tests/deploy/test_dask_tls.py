"""The Compose file's key and TLS settings, on a real Dask cluster."""

import os
import subprocess

import pytest

from tests.cluster.local import LocalDask, wait_until
from tests.deploy.files import SERVICES, run, tool


def keyed(folder):
    """The Dask variables, for a new key made by the Compose file's own command."""
    tool("openssl")
    folder.mkdir()
    subprocess.run(SERVICES["dask-key"]["command"], cwd=folder, check=True, capture_output=True)
    inside, variables = SERVICES["dask-key"]["working_dir"], SERVICES["worker"]["environment"]
    return {name: value.replace(inside, str(folder)) for name, value in variables.items()}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    tool("dask")
    folder = tmp_path_factory.mktemp("dask")
    variables = keyed(folder / "key")
    with LocalDask(folder, variables, protocol="tls") as dask:
        dask.add_worker()
        wait_until(lambda: "Registered to" in (folder / "dask.log").read_text())
        yield dask, variables


def doctor(address, variables, home):
    settings = {"TIGHTLIP_HOME": str(home), "TIGHTLIP_DASK_SCHEDULER": address}
    return run("tightlip-server", "doctor", env={"PATH": os.environ["PATH"]} | settings | variables)


def test_a_server_with_the_key_uses_the_cluster(secured, tmp_path):
    dask, variables = secured
    status, said = doctor(dask.address, variables, tmp_path)
    assert status == 0 and "workers ready: 1" in said and "no TLS" not in said, said


def test_the_cluster_refuses_another_key(secured, tmp_path):
    dask, variables = secured
    # It trusts the cluster, so the refusal is the cluster's.
    authority = {name: value for name, value in variables.items() if name.endswith("CA_FILE")}
    status, said = doctor(dask.address, keyed(tmp_path / "key") | authority, tmp_path)
    assert status == 1 and "FAILED cluster: cannot reach" in said
