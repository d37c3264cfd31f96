import stat
from decimal import Decimal

import pytest
from sqlalchemy import event, select

from tests.store.conftest import only
from tests.store.world import ANSWER, BY, CHUNKS, SCHEMA, charge
from tightlip.errors import AuthenticationError
from tightlip_server import ledger, registry
from tightlip_server.errors import OperatorError
from tightlip_server.settings import Settings
from tightlip_server.store import Store, tables


@pytest.fixture(params=["to sqlite", "to postgresql"])
def empty(request, tmp_path):
    url = None
    if request.param == "to postgresql":
        url = request.getfixturevalue("cluster").create_database()
    with Store(Settings(home=tmp_path / "new", database_url=url)) as store:
        yield store


@pytest.fixture
def file(tmp_path):
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups/one? #1.db"


def test_a_current_backup_moves_everything_between_databases(world, store, empty, file):
    for number in range(210):
        entry = world.charge("0.001", idempotency_key=str(number))
        ledger.queue.finish(store, entry.id, "here", ANSWER)
    key = registry.add_operator(store, "olga", **BY)
    registry.backup(store, file, **BY)
    written = file.read_bytes()
    registry.restore(empty, file, current=True, **BY)
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == written
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    ada = registry.authenticate(empty, world.keys["ada"])
    clinic = registry.granted(empty, ada, "clinic")
    assert list(registry.chunks(empty, clinic)) == CHUNKS
    assert ledger.history(empty, ada, clinic, None, 1000) == world.history()
    assert ledger.budget(empty, ada, clinic) == world.budget()
    assert registry.authenticate_operator(empty, key) == "olga"
    assert [row.action for row in registry.audit.latest(empty, 2)] == ["operator add", "restore"]
    assert not charge(empty, ada, clinic, "0.1", idempotency_key="7")[1]
    assert charge(empty, ada, clinic, "0.1")[1]
    registry.add_client(empty, "cy", **BY)


@only("sqlite")
def test_an_old_backup_lets_nobody_in_and_runs_nothing_again(world, store, empty, file):
    key = registry.add_operator(store, "olga", **BY)
    world.charge(), world.enqueue()
    registry.backup(store, file, **BY)
    registry.restore(empty, file, current=False, **BY)
    with pytest.raises(AuthenticationError):
        registry.authenticate(empty, world.keys["ada"])
    assert registry.authenticate_operator(empty, key) is None
    ada = registry.authenticate(empty, registry.rotate_client(empty, "ada", **BY))
    assert registry.datasets_of(empty, ada) == []
    assert ledger.queue.claim(empty, "here", set()) is None
    assert [e.status for e in ledger.history(empty, ada, world.clinic)] == ["failed"] * 2
    assert registry.grant(empty, "ada", "clinic", "1", **BY).spent == Decimal("0.11")


def test_a_backup_is_one_moment_of_a_busy_database(world, store, settings, file):
    with Store(settings) as reader:
        event.listen(reader.engine, "before_cursor_execute", lambda *_: world.charge("0.001"))
        # The last step of a backup takes the write lock, under which no charge could go ahead.
        reader.write = store.write
        registry.backup(reader, file, **BY)
    with Store(settings, file=file) as copy:
        entries = copy.rows(select(tables.ledger))
        assert 0 < len(entries) < len(world.history())
        for table in (tables.datasets, tables.grants, tables.spending):
            spent = sum(row.spent for row in copy.rows(select(table)))
            assert spent == Decimal("0.001") * len(entries)


def test_a_backup_leaves_out_a_load_under_way(world, store, settings, file):
    def loading():
        yield b"half"
        registry.backup(store, file, **BY)

    registry.add_dataset(store, "new", SCHEMA, 1, loading(), **BY)
    with Store(settings, file=file) as copy:
        assert [row.data for row in copy.rows(select(tables.chunks))] == CHUNKS


def test_neither_command_overwrites_or_takes_a_strange_file(world, store, file):
    registry.backup(store, file, **BY)
    world.charge()
    with pytest.raises(OperatorError, match="already exists"):
        registry.backup(store, file, **BY)
    with pytest.raises(OperatorError, match="not empty"):
        registry.restore(store, file, current=True, **BY)
    assert world.budget().spent == Decimal("0.1")
    for content in (b"", b"notes" * 100, file.read_bytes()[:20_000]):
        file.write_bytes(content)
        with pytest.raises(OperatorError, match="as a Tightlip backup"):
            registry.restore(store, file, current=True, **BY)
