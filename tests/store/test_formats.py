"""A database that the first release wrote opens whole."""

import sqlite3
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from tests.store.world import ANSWER, BY, CHUNKS, SCHEMA, charge
from tightlip.errors import BudgetExceeded
from tightlip_server import ledger, registry
from tightlip_server.store import Store

ADA, OLGA = f"tl_{1:064}", f"tlop_{3:064}"


def test_the_first_format_opens_whole(settings):
    settings.home.mkdir()
    file = settings.home / "tightlip.db"
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(Path(__file__).with_name("format_0001.sql").read_text("utf-8"))
    with Store(settings) as store:
        if settings.database_url:
            registry.restore(store, file, current=True, **BY)
        assert registry.authenticate_operator(store, OLGA) == "olga"
        ada = registry.authenticate(store, ADA)
        clinic = registry.granted(store, ada, "clinic")
        assert (clinic.schema, clinic.capacity) == (SCHEMA, 100_000)
        assert list(registry.chunks(store, clinic)) == CHUNKS
        spent = ledger.budget(store, ada, clinic).spent
        assert Fraction(spent) == Fraction("0.31") + Fraction("1e-100")

        done, failed, _, queued = ledger.history(store, ada, clinic)
        assert (done.answer, failed.error) == (ANSWER, "It ran out of time.")
        assert ledger.find_by_key(store, ada, "first") == done
        if not settings.database_url:
            claim = ledger.queue.claim(store, "here")
            assert (claim.entry.id, claim.job) == (queued.id, b"job")
        assert "client remove" in [row.action for row in registry.audit.latest(store, 10)]

        registry.add_client(store, "bob", **BY)
        assert registry.grant(store, "bob", "clinic", "1", **BY).spent == Decimal("0.7")
        with pytest.raises(BudgetExceeded, match="cap"):
            charge(store, ada, clinic, "0.49")
        assert charge(store, ada, clinic, "0.48")[1]
