"""Operators' sign-ins, kept in the database so that every replica honours and limits them."""

import math
import secrets
from datetime import timedelta

from sqlalchemy import bindparam, delete, insert, select

from tightlip.errors import AuthenticationError, RateLimited
from tightlip_server.registry.operators import BY_KEY
from tightlip_server.store import Store
from tightlip_server.store.tables import failed_sign_ins as failures
from tightlip_server.store.tables import operators, sessions
from tightlip_server.store.values import Now, digest, storable

LIFETIME = timedelta(hours=12)
MAX_FAILURES = 10
FAILURE_WINDOW = timedelta(minutes=5)

_OPERATOR = (
    select(operators.c.name)
    .join_from(sessions, operators)
    .where(sessions.c.token_hash == bindparam("hash"), sessions.c.expires > Now())
)


def sign_in(store: Store, key: str, address: str) -> str:
    """Trade an operator's key for a session token.

    After MAX_FAILURES wrong keys from one address within FAILURE_WINDOW, even the right key gets
    RateLimited, or the limit would not slow down guessing.
    """
    address, token = storable(address[:100]), secrets.token_urlsafe(32)
    with store.write() as connection:
        now = connection.execute(select(Now())).scalar_one()
        connection.execute(delete(failures).where(failures.c.created <= now - FAILURE_WINDOW))
        recent = connection.scalars(
            select(failures.c.created).where(failures.c.address == address)
        ).all()
        if len(recent) >= MAX_FAILURES:
            wait = math.ceil((min(recent) + FAILURE_WINDOW - now).total_seconds())
            raise RateLimited(f"Too many failed attempts. Try again in {wait} seconds.", wait)
        operator = connection.execute(BY_KEY, {"hash": digest(key)}).first()
        if operator is not None:
            connection.execute(delete(sessions).where(sessions.c.expires <= now))
            connection.execute(
                insert(sessions).values(
                    token_hash=digest(token), operator_id=operator.id, expires=now + LIFETIME
                )
            )
            return token
        connection.execute(insert(failures).values(address=address, created=now))
    # Raised after the commit, so that the failure counts.
    raise AuthenticationError("That is not an operator's key.")


def operator_of(store: Store, token: str) -> str | None:
    """The name of the operator who is signed in with this token, if any."""
    return next((row.name for row in store.rows(_OPERATOR, {"hash": digest(token)})), None)


def sign_out(store: Store, token: str) -> None:
    with store.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.token_hash == digest(token)))
