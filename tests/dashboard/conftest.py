import httpx
import pytest

from tests.dashboard import site
from tests.postgres import cluster, postgres_url  # noqa: F401
from tightlip_server import registry
from tightlip_server.settings import Settings
from tightlip_server.store import Store

both_databases = pytest.mark.parametrize("store", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def store(request, tmp_path):
    postgresql = getattr(request, "param", None) == "postgresql"
    url = request.getfixturevalue("postgres_url") if postgresql else None
    with Store(Settings(home=tmp_path / "home", database_url=url)) as store:
        yield store


@pytest.fixture
def url(store):
    with site.serving(store) as port:
        yield f"http://127.0.0.1:{port}/dashboard/"


@pytest.fixture
def operator_key(store):
    return registry.add_operator(store, "steward", operator="cli")


@pytest.fixture
def analyst_key(store):
    """The key of the client `lab`, which has a budget of 10 on `visits`."""
    site.add_dataset(store, "visits")
    key = registry.add_client(store, "lab", operator="cli")
    registry.grant(store, "lab", "visits", 10, operator="cli")
    return key


@pytest.fixture
def stranger(url):
    with httpx.Client(base_url=url, timeout=60) as http:
        yield http


@pytest.fixture
def http(url, operator_key):
    """A signed-in operator."""
    with httpx.Client(base_url=url, timeout=60) as http:
        assert http.post("sign-in", data={"key": operator_key}).status_code == 303
        yield http
