import csv
import html
import io
import itertools
import random
import re
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import event, select

from tests.dashboard import site
from tests.dashboard.conftest import both_databases
from tightlip_server import registry
from tightlip_server.dashboard import export, logs
from tightlip_server.store import tables


def fill(store, size):
    """Clients 1 and 2 on datasets 1 and 2, over ten days. Client 1 never uses `l1`."""
    for name in "ab":
        registry.add_client(store, name, operator="cli")
        site.add_dataset(store, name)
    for client, dataset in itertools.product("ab", repeat=2):
        registry.grant(store, client, dataset, 10**6, operator="cli")
    rng, history = random.Random(1), []
    for _ in range(size):
        client, dataset = rng.choices("ab", k=2)
        mechanism = rng.choice(["l0", "tree", "l1" if client == "b" else "subsample"])
        status = rng.choice(["done", "failed", "running"])
        history.append(site.Past(rng.uniform(0, 10), client, dataset, "1", mechanism, status))
    site.backfill(store, history)


def combinations(**values):
    for chosen in itertools.product(*[(None, value) for value in values.values()]):
        yield logs.Filter(**dict(zip(values, chosen, strict=True)))


@both_databases
def test_every_combination_of_filters_pages_through_the_right_rows(store):
    fill(store, 300)
    everything = store.rows(select(tables.ledger).order_by(tables.ledger.c.seq.desc()))
    today = datetime.now(UTC).date()
    days = {"first": today - timedelta(8), "last": today - timedelta(2)}
    for which in combinations(client=1, dataset=2, status="failed", mechanism="tree", **days):
        expected = [
            row.id
            for row in everything
            if which.client in (None, row.client_id)
            and which.dataset in (None, row.dataset_id)
            and which.status in (None, row.status)
            and which.mechanism in (None, row.mechanism)
            and (which.first or today.min) <= row.created.date() <= (which.last or today.max)
        ]
        pages = [logs.queries(store, which, size=20)]
        while pages[-1].older:
            pages.append(logs.queries(store, which, before=pages[-1].older, size=20))
        assert expected and [row.id for page in pages for row in page.rows] == expected
        for newer, older in itertools.pairwise(pages):
            assert logs.queries(store, which, after=older.newer, size=20) == newer


def test_no_filter_scans_the_ledger(store):
    """Counts SQLite's own steps, so it does not depend on the machine's speed."""
    fill(store, 20_000)
    hundreds = []
    event.listen(
        store.engine,
        "checkout",
        lambda c, *_: c.set_progress_handler(lambda: hundreds.append(1), 100),
    )
    for which in combinations(client=1, dataset=2, status="failed", mechanism="l1"):
        hundreds.clear()
        logs.queries(store, which)
        assert len(hundreds) < 100, which
    store.rows(select(tables.ledger.c.seq).where(tables.ledger.c.evaluation == "none"))
    assert len(hundreds) > 400


def test_the_links_keep_the_filters_and_the_export_has_every_page(store, http):
    fill(store, 1300)
    page, ids = http.get("queries?client=b&status="), []
    exported = http.get(page.url.join(re.search(r'href="([^"]*\.csv[^"]*)"', page.text)[1]))
    while True:
        ids += re.findall(r'/queries/(\w{32})"', page.text)
        if not (older := re.search(r'rel="next" href="([^"]+)"', page.text)):
            break
        page = http.get(page.url.join(html.unescape(older[1])))
    rows = list(csv.DictReader(io.StringIO(exported.content.decode("utf-8-sig"), newline="")))
    assert len(ids) > 600 and [row["id"] for row in rows] == ids
    assert {row["client"] for row in rows} == {"b"}
    assert exported.headers["Content-Disposition"].startswith("attachment")


def test_days_with_no_queries_match_nothing(store, http):
    fill(store, 5)
    for query in ("from=2999-01-01", "to=1999-01-01"):
        assert "No query matches" in http.get(f"queries?{query}").text


FORMULAS = ["=1+1", "+1", "-1", "@A1", " \t=1", "\r=1", "#;=1;", '#;"=1";', "#\n=1", "#\t=1", "＝1"]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_the_file_is_split(store, http, analyst_key, delimiter):
    for source in FORMULAS:
        site.charge(store, analyst_key, "visits", "0.1", source)
    rows = csv.reader(io.StringIO(http.get("queries.csv").text, newline=""), delimiter=delimiter)
    cells = [cell for row in rows for cell in row]
    assert len(cells) > len(FORMULAS)
    assert not [cell for cell in cells if cell.lstrip(' \t\r\n"').startswith(tuple("=+-@＝"))]


def test_ordinary_source_is_exported_as_it_is():
    source = 'def f(x):\r\n\ty = "é", -x[0] + 1; z = 2\n    return y'
    assert export.guard(source) == source


@pytest.mark.parametrize("character", "x😀;")
def test_a_long_source_fits_in_a_cell(character):
    cell = export.guard((character + "=") * 20_000)
    assert len(cell.encode("utf-16-le")) <= 2 * 32_767 and cell.endswith("[cut short]")
