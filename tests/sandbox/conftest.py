import os

import pytest

from tightlip_server.errors import OperatorError
from tightlip_server.sandbox import Sandbox
from tightlip_server.settings import Settings


def settings_for(home, **changes):
    return Settings(**{"home": home, "cores": 2, "worker_memory_mb": 256} | changes)


def _started(tmp_path_factory, reduced):
    sandbox = Sandbox(settings_for(tmp_path_factory.mktemp("home"), reduced_sandbox=reduced))
    try:
        sandbox.__enter__()
    except OperatorError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    yield sandbox
    sandbox.close()


@pytest.fixture(scope="package")
def full(tmp_path_factory):
    yield from _started(tmp_path_factory, reduced=False)


@pytest.fixture(scope="package")
def reduced(tmp_path_factory):
    yield from _started(tmp_path_factory, reduced=True)


@pytest.fixture(params=["full", "reduced"])
def either(request):
    return request.getfixturevalue(request.param)
