import pytest

from tests.postgres import cluster, postgres_url  # noqa: F401
from tests.store.world import World
from tightlip_server.settings import Settings
from tightlip_server.store import Store


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    """Every test that uses this runs on both databases."""
    url = request.getfixturevalue("postgres_url") if request.param == "postgresql" else None
    return Settings(home=tmp_path / "home", database_url=url, max_queued_per_client=5)


@pytest.fixture
def store(settings):
    with Store(settings) as opened:
        yield opened


@pytest.fixture
def world(store):
    return World(store)


def only(database):
    return pytest.mark.parametrize("settings", [database], indirect=True)
