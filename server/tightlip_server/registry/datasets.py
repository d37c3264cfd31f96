"""Datasets: a public schema, a cap, and private chunks that this module stores without reading."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import count
from typing import Self

from sqlalchemy import ColumnElement, Connection, bindparam, delete, insert, select, update

from tightlip import wire
from tightlip.errors import NotFound, Unavailable
from tightlip_server.errors import OperatorError
from tightlip_server.registry import audit, inputs
from tightlip_server.registry.access import end_grants
from tightlip_server.store import Store, amounts, tables
from tightlip_server.store.tables import datasets, loads
from tightlip_server.store.values import Now, Record

DATASET_COLUMNS = (loads.c.id, loads.c.name, loads.c.public_schema, loads.c.capacity)

_ABANDONED = timedelta(days=1)

# One statement tells a missing chunk from a removed dataset, so a removal cannot pass for the end.
_CHUNK = (
    select(tables.chunks.c.data)
    .outerjoin_from(
        datasets,
        tables.chunks,
        (tables.chunks.c.load_id == datasets.c.load_id)
        & (tables.chunks.c.position == bindparam("position")),
    )
    .where(datasets.c.load_id == bindparam("load"))
)


@dataclass(frozen=True)
class Dataset:
    """The public side of one import. Loading the same name again gives another `id`."""

    id: int
    name: str
    schema: wire.Schema
    capacity: int

    @classmethod
    def from_row(cls, row: Record) -> Self:
        return cls(row.id, row.name, _parse(row.public_schema), row.capacity)


@lru_cache(maxsize=64)
def _parse(schema: str) -> wire.Schema:
    return wire.Schema.model_validate_json(schema)


def chunks(store: Store, dataset: Dataset) -> Iterator[bytes]:
    """The private data, one chunk at a time."""
    for position in count():
        rows = store.rows(_CHUNK, {"load": dataset.id, "position": position})
        if not rows:
            raise NotFound(f"The dataset {dataset.name!r} was removed.")
        if rows[0].data is None:
            return
        yield rows[0].data


def check_new_dataset(store: Store, name: str, cap: inputs.Amount | None) -> None:
    """Refuse now what `add_dataset` would refuse after a long read of the file."""
    if cap is not None:
        inputs.epsilon(cap)
    with store.read() as connection:
        _vacant(connection, inputs.new_name("dataset", name))


def add_dataset(
    store: Store,
    name: str,
    schema: wire.Schema,
    capacity: int,
    chunks: Iterable[bytes],
    cap: inputs.Amount | None = None,
    *,
    operator: str,
) -> Dataset:
    """Store a dataset, whole or not at all.

    A name that was removed comes back with its spending, and with its cap unless one is given.
    """
    name = inputs.new_name("dataset", name)
    limit = None if cap is None else inputs.epsilon(cap)
    load = secrets.randbits(63)
    with store.write() as connection:
        _vacant(connection, name)
        now = connection.execute(select(Now())).scalar_one()
        public = {"public_schema": schema.model_dump_json(), "capacity": capacity}
        connection.execute(insert(loads).values(id=load, name=name, created=now, **public))
    try:
        # A transaction for each chunk lets a running server charge queries in between.
        for position, data in enumerate(chunks):
            with store.write(exclusive=False) as connection:
                _vacant(connection, name)
                row = {"load_id": load, "position": position, "data": data}
                connection.execute(insert(tables.chunks), row)
        with store.write() as connection:
            _publish(connection, name, load, limit, operator)
    except BaseException:
        with suppress(Unavailable):
            _discard(store, loads.c.id == load)
        raise
    # What a killed import left behind is private data too.
    with suppress(Unavailable):
        _discard(store, (loads.c.name == name) | (loads.c.created < now - _ABANDONED))
    return Dataset(load, name, schema, capacity)


def remove_dataset(store: Store, name: str, *, operator: str) -> None:
    """Delete the private data, withdraw the grants and fail the queued queries."""
    with store.write() as connection:
        dataset = existing_dataset(connection, name)
        _change(connection, dataset.id, load_id=None)
        end_grants(connection, dataset_id=dataset.id)
        audit.record(connection, operator, "dataset remove", dataset=dataset.name)
    _discard(store, loads.c.id == dataset.load_id)
    store.checkpoint()


def set_cap(store: Store, name: str, cap: inputs.Amount | None, *, operator: str) -> None:
    """Limit what all clients together may spend, or with None lift the limit."""
    limit = None if cap is None else inputs.epsilon(cap)
    with store.write() as connection:
        dataset = existing_dataset(connection, name)
        _change(connection, dataset.id, cap=limit)
        detail = f"{_cap(limit)} (was: {_cap(dataset.cap)})"
        audit.record(connection, operator, "dataset cap", detail, dataset=dataset.name)


def list_datasets(store: Store) -> list[tuple[Dataset, Record]]:
    """Each dataset, with a row of its cap, spent and queries."""
    listing = select(*DATASET_COLUMNS, datasets.c.cap, datasets.c.spent, datasets.c.queries)
    rows = store.rows(listing.join_from(datasets, loads).order_by(datasets.c.name))
    return [(Dataset.from_row(row), row) for row in rows]


def existing_dataset(connection: Connection, name: str) -> Record:
    name = inputs.lookup(name)
    row = connection.execute(select(datasets).where(datasets.c.name == name)).first()
    if row is None or row.load_id is None:
        raise OperatorError(f"There is no dataset named {name!r}.")
    return row


def _vacant(connection: Connection, name: str) -> Record | None:
    old = connection.execute(select(datasets).where(datasets.c.name == name)).first()
    if old is not None and old.load_id is not None:
        raise OperatorError(f"The dataset {name!r} already exists. To replace it, remove it first.")
    return old


def _publish(
    connection: Connection, name: str, load: int, cap: Decimal | None, operator: str
) -> None:
    old = _vacant(connection, name)
    if old is None:
        fresh = {"spent": amounts.ZERO, "queries": 0, "created": Now()}
        connection.execute(insert(datasets).values(name=name, load_id=load, cap=cap, **fresh))
    else:
        cap = old.cap if cap is None else cap
        _change(connection, old.id, load_id=load, cap=cap)
    audit.record(connection, operator, "dataset add", _cap(cap), dataset=name)


def _discard(store: Store, which: ColumnElement[bool]) -> None:
    """Delete those of the loads that no dataset uses, in short transactions."""
    unused = select(loads.c.id).outerjoin(datasets).where(which, datasets.c.id.is_(None))
    stored = tables.chunks.c
    while True:
        with store.write() as connection:
            some = select(stored.load_id, stored.position).where(stored.load_id.in_(unused))
            chunk = connection.execute(some.limit(1)).first()
            if chunk is None:
                connection.execute(delete(loads).where(loads.c.id.in_(unused)))
                return
            connection.execute(delete(tables.chunks).filter_by(**chunk._mapping))


def _change(connection: Connection, dataset_id: int, **values: object) -> None:
    connection.execute(update(datasets).where(datasets.c.id == dataset_id).values(**values))


def _cap(cap: Decimal | None) -> str:
    return "no cap" if cap is None else f"cap {amounts.show(cap)}"
