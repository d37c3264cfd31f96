"""Analysts and their keys."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, exists, insert, select, update

from tightlip.errors import AuthenticationError
from tightlip_server.errors import OperatorError
from tightlip_server.registry import audit, inputs
from tightlip_server.registry.access import end_grants
from tightlip_server.store import Store, tables
from tightlip_server.store.tables import clients
from tightlip_server.store.values import Now, Record, digest


@dataclass(frozen=True)
class Client:
    id: int
    name: str
    trusted: bool


_BY_KEY = select(clients.c.id, clients.c.name, clients.c.trusted).where(
    clients.c.key_hash == bindparam("hash")
)
_TRUSTED = "trusted"
# For a query on `clients`. Ending a client's trust does not take back what it may have learnt.
EVER_TRUSTED = exists().where(
    tables.audit.c.client == clients.c.name, tables.audit.c.detail == _TRUSTED
)


def authenticate(store: Store, key: str) -> Client:
    """Find a key's client. Nothing is cached, so revoking works at once on every replica."""
    for row in store.rows(_BY_KEY, {"hash": digest(key)}):
        return Client(row.id, row.name, row.trusted)
    raise AuthenticationError("The API key is wrong or was revoked. Ask the operator for a key.")


def add_client(store: Store, name: str, trusted: bool = False, *, operator: str) -> str:
    """Return the new client's key. A name that was removed comes back with its spending."""
    name, key = inputs.new_name("client", name), _new_key()
    values = {"key_hash": digest(key), "trusted": trusted, "removed": False}
    with store.write() as connection:
        old = connection.execute(select(clients).where(clients.c.name == name)).first()
        if old is None:
            connection.execute(insert(clients).values(name=name, created=Now(), turn=0, **values))
        elif old.removed:
            _change(connection, old.id, **values)
        else:
            raise OperatorError(
                f"The client {name!r} already exists. Rotate its key for a new one."
            )
        audit.record(connection, operator, "client add", _trust(trusted), client=name)
    return key


def rotate_client(store: Store, name: str, *, operator: str) -> str:
    """Replace a client's key, or give a revoked client a new one."""
    key = _new_key()
    with store.write() as connection:
        client = existing_client(connection, name)
        _change(connection, client.id, key_hash=digest(key))
        audit.record(connection, operator, "client rotate", client=client.name)
    return key


def revoke_client(store: Store, name: str, *, operator: str) -> None:
    """Stop a client's key. Its grants stay for the next key."""
    with store.write() as connection:
        client = existing_client(connection, name)
        _change(connection, client.id, key_hash=None)
        audit.record(connection, operator, "client revoke", client=client.name)


def remove_client(store: Store, name: str, *, operator: str) -> None:
    """Stop a client's key and withdraw its grants."""
    with store.write() as connection:
        client = existing_client(connection, name)
        _change(connection, client.id, key_hash=None, removed=True)
        end_grants(connection, client_id=client.id)
        audit.record(connection, operator, "client remove", client=client.name)


def set_trusted(store: Store, name: str, trusted: bool, *, operator: str) -> None:
    with store.write() as connection:
        client = existing_client(connection, name)
        _change(connection, client.id, trusted=trusted)
        audit.record(connection, operator, "client trust", _trust(trusted), client=client.name)


def list_clients(store: Store) -> Sequence[Record]:
    """Rows of name, trusted, revoked and created."""
    revoked = clients.c.key_hash.is_(None).label("revoked")
    listing = select(clients.c.name, clients.c.trusted, revoked, clients.c.created)
    return store.rows(listing.where(~clients.c.removed).order_by(clients.c.name))


def existing_client(connection: Connection, name: str) -> Record:
    name = inputs.lookup(name)
    row = connection.execute(select(clients).where(clients.c.name == name)).first()
    if row is None or row.removed:
        raise OperatorError(f"There is no client named {name!r}.")
    return row


def _change(connection: Connection, client_id: int, **values: object) -> None:
    connection.execute(update(clients).where(clients.c.id == client_id).values(**values))


def _new_key() -> str:
    return f"tl_{secrets.token_hex(32)}"


def _trust(trusted: bool) -> str:
    return _TRUSTED if trusted else "not trusted"
