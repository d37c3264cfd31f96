import random
import struct
import subprocess
import sys
import zlib

import pytest

from tests.datasets.tables import SCHEMA, random_rows, served
from tightlip import Unavailable
from tightlip.wire import Column, Schema, Selection
from tightlip_server.datasets import count_view, from_chunks, storage
from tightlip_server.datasets.layout import capacity_for


@pytest.fixture
def private(tmp_path):
    return served(tmp_path, random_rows(random.Random(1), 300, 100))


def test_version_1_is_as_the_docs_describe_it(tmp_path):
    columns = {"b": Column(bounds=(0, 9)), "c": Column(values=["x", "y"]), "a": Column(values=[5])}
    schema = Schema(max_count=9, columns=columns, person="id", max_rows_per_person=2)
    rows = [
        {"id": "secret", "a": 5, "b": 1.5, "c": "y"},
        {"id": "other", "a": None, "b": 12, "c": "x"},
        {"id": "secret", "a": 5, "b": 0, "c": "z"},
    ]
    body = [
        bytes([1, 2, 1]),
        struct.pack("<3H", 1, 1, 0),
        struct.pack("<3H", 2, 0, 1),
        struct.pack("<3d", 1.5, 0, 9),
    ]
    header = b"TIGHTLIP" + struct.pack("<IIQI", 1, 13, 3, zlib.crc32(b"".join(body)))
    assert list(served(tmp_path, rows, schema).to_chunks()) == [header, *body]


def test_long_columns_span_chunks_and_the_order_of_keys_does_not_matter(private, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK_BYTES", 64)
    chunks = list(private.to_chunks())
    assert max(map(len, chunks)) == 64
    schema = SCHEMA.model_copy(update={"columns": dict(reversed(SCHEMA.columns.items()))})
    view = count_view(schema, Selection(by=["site", "sex", "age"]))
    assert from_chunks(schema, 2500, chunks).count(view).tolist() == private.count(view).tolist()


def test_memory_is_padded_to_the_capacity(private):
    assert {len(column) for column in private._arrays.columns()} == {2500}


@pytest.mark.parametrize(
    "damage",
    [
        lambda c: [],
        lambda c: c[1:],
        lambda c: c[:-1],
        lambda c: [*c, b"more"],
        lambda c: [c[0][:20], *c[1:]],
        lambda c: [*c[:-2], c[-1], c[-2]],
        lambda c: [*c[:-1], c[-1][:-1]],
        lambda c: [*c[:-1], c[-1][:-1] + b"\x01"],
    ],
)
def test_damage_is_noticed(private, damage):
    with pytest.raises(Unavailable, match="damaged"):
        from_chunks(SCHEMA, 2500, damage(list(private.to_chunks())))


def test_chunks_must_fit_the_schema_and_the_capacity(private):
    narrow = SCHEMA.model_copy(update={"columns": SCHEMA.columns | {"site": Column(values=[1])}})
    for schema, capacity in ((narrow, 2500), (SCHEMA, 10)):
        with pytest.raises(Unavailable, match="damaged"):
            from_chunks(schema, capacity, private.to_chunks())


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(Unavailable, match=r"format 2.*upgrade"):
        from_chunks(SCHEMA, 2500, [b"TIGHTLIP\x02\0\0\0 and a longer header than ours"])


def test_capacity_is_a_size_class_unless_declared():
    schema = SCHEMA.model_copy(update={"max_rows": None})
    sizes = [capacity_for(schema, rows) for rows in (1, 100_000, 100_001, 10**7)]
    assert sizes == [10**5, 10**5, 10**6, 10**7]
    assert capacity_for(SCHEMA, 1) == 2500


def test_importing_the_package_loads_no_reader_or_compiler():
    heavy = "{'pandas', 'pyarrow', 'openpyxl', 'numba'}"
    code = f"import sys, tightlip_server.datasets; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
