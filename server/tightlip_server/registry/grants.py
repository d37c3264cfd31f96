"""Grants: which client may query which dataset, and for how much ε in all."""

from collections.abc import Sequence

from sqlalchemy import bindparam, insert, select, update

from tightlip import wire
from tightlip.errors import NotFound
from tightlip_server.errors import OperatorError
from tightlip_server.registry import audit, inputs
from tightlip_server.registry.access import end_grants
from tightlip_server.registry.clients import Client, existing_client
from tightlip_server.registry.datasets import DATASET_COLUMNS, Dataset, existing_dataset
from tightlip_server.store import Store, amounts
from tightlip_server.store.tables import clients, datasets, grants, loads
from tightlip_server.store.values import Record

_GRANTED = (
    select(*DATASET_COLUMNS)
    .select_from(grants.join(datasets).join(loads))
    .where(grants.c.client_id == bindparam("client"), grants.c.active)
)
_ONE = _GRANTED.where(datasets.c.name == bindparam("name"))
_ALL = _GRANTED.order_by(datasets.c.name)


def not_granted(name: str) -> NotFound:
    """The same for an absent dataset and for someone else's, so that names cannot be probed."""
    return NotFound(f"There is no dataset named {name!r:.80} among those granted to you.")


def granted(store: Store, client: Client, name: str) -> Dataset:
    for row in store.rows(_ONE, {"client": client.id, "name": inputs.lookup(name)}):
        return Dataset.from_row(row)
    raise not_granted(name)


def datasets_of(store: Store, client: Client) -> list[Dataset]:
    return [Dataset.from_row(row) for row in store.rows(_ALL, {"client": client.id})]


def grant(
    store: Store, client_name: str, dataset_name: str, epsilon: inputs.Amount, *, operator: str
) -> wire.Budget:
    """Set the total that a client may ever spend on a dataset. What it has spent still counts."""
    total = inputs.epsilon(epsilon)
    with store.write() as connection:
        client = existing_client(connection, client_name)
        dataset = existing_dataset(connection, dataset_name)
        pair = {"client_id": client.id, "dataset_id": dataset.id}
        old = connection.execute(select(grants).filter_by(**pair)).first()
        spent = amounts.ZERO if old is None else old.spent
        change = (
            insert(grants).values(spent=spent, queries=0, **pair)
            if old is None
            else update(grants).filter_by(**pair)
        )
        connection.execute(change.values(total=total, active=True))
        detail = f"total {amounts.show(total)}"
        if old is not None and old.active:
            detail += f" (was: {amounts.show(old.total)})"
        audit.record(
            connection, operator, "grant", detail, client=client.name, dataset=dataset.name
        )
    return wire.Budget(total=total, spent=spent, remaining=amounts.left(total, spent))


def withdraw(store: Store, client_name: str, dataset_name: str, *, operator: str) -> None:
    """Hide a dataset from a client. Its spending stays, for any later grant."""
    with store.write() as connection:
        client = existing_client(connection, client_name)
        dataset = existing_dataset(connection, dataset_name)
        if not end_grants(connection, client_id=client.id, dataset_id=dataset.id):
            raise OperatorError(f"The client {client.name!r} has no grant on {dataset.name!r}.")
        audit.record(connection, operator, "withdraw", client=client.name, dataset=dataset.name)


def list_grants(store: Store) -> Sequence[Record]:
    """Rows of client, dataset, active, total, spent and queries, withdrawn grants included."""
    names = clients.c.name.label("client"), datasets.c.name.label("dataset")
    listing = select(*names, grants.c.active, grants.c.total, grants.c.spent, grants.c.queries)
    return store.rows(listing.select_from(grants.join(clients).join(datasets)).order_by(*names))
