"""Operators and their keys, which live apart from the analysts' so that neither opens the other."""

import secrets
from collections.abc import Sequence

from sqlalchemy import bindparam, delete, insert, select, update

from tightlip_server.errors import OperatorError
from tightlip_server.registry import audit, inputs
from tightlip_server.store import Store
from tightlip_server.store.tables import operators, sessions
from tightlip_server.store.values import Now, Record, digest

BY_KEY = select(operators.c.id, operators.c.name).where(operators.c.key_hash == bindparam("hash"))


def authenticate_operator(store: Store, key: str) -> str | None:
    """The name of the key's operator, if it has one."""
    return next((row.name for row in store.rows(BY_KEY, {"hash": digest(key)})), None)


def add_operator(store: Store, name: str, *, operator: str) -> str:
    """Return the key of a new operator, or a new key for a revoked one."""
    name, key = inputs.new_name("operator", name), f"tlop_{secrets.token_hex(32)}"
    named = operators.c.name == name
    with store.write() as connection:
        old = connection.execute(select(operators).where(named)).first()
        if old is None:
            connection.execute(
                insert(operators).values(name=name, key_hash=digest(key), created=Now())
            )
        elif old.key_hash is None:
            connection.execute(update(operators).where(named).values(key_hash=digest(key)))
        else:
            raise OperatorError(
                f"The operator {name!r} already exists. For a new key, revoke it and add it again."
            )
        audit.record(connection, operator, "operator add", name)
    return key


def revoke_operator(store: Store, name: str, *, operator: str) -> None:
    """Stop an operator's key, and sign that operator out everywhere."""
    name = inputs.lookup(name)
    named = operators.c.name == name
    with store.write() as connection:
        found = connection.scalar(select(operators.c.id).where(named))
        if found is None:
            raise OperatorError(f"There is no operator named {name!r}.")
        connection.execute(update(operators).where(named).values(key_hash=None))
        connection.execute(delete(sessions).where(sessions.c.operator_id == found))
        audit.record(connection, operator, "operator revoke", name)


def list_operators(store: Store) -> Sequence[Record]:
    """Rows of name, revoked and created."""
    revoked = operators.c.key_hash.is_(None).label("revoked")
    listing = select(operators.c.name, revoked, operators.c.created)
    return store.rows(listing.order_by(operators.c.name))
