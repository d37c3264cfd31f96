"""The append-only log of what operators changed."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from tightlip_server.store import Store
from tightlip_server.store.tables import audit
from tightlip_server.store.values import Now, Record, storable


def record(
    connection: Connection,
    operator: str,
    action: str,
    detail: str = "",
    *,
    client: str | None = None,
    dataset: str | None = None,
) -> None:
    """Log a change inside the transaction that makes it, so that neither exists alone."""
    connection.execute(
        insert(audit).values(
            created=Now(),
            operator=storable(operator),
            action=action,
            client=client,
            dataset=dataset,
            detail=storable(detail),
        )
    )


def latest(store: Store, limit: int) -> Sequence[Record]:
    """The last `limit` changes, oldest first."""
    return store.rows(select(audit).order_by(audit.c.seq.desc()).limit(limit))[::-1]
