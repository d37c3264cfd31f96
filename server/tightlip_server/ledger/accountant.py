"""Budgets and charges. A charge reads running totals, so its cost does not grow with the ledger."""

import base64
import hashlib
import secrets
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, bindparam, func, insert, select, update

from tightlip import wire
from tightlip.errors import AuthenticationError, BudgetExceeded, RateLimited
from tightlip_server.ledger.entries import BY_KEY, Entry
from tightlip_server.registry import Client, Dataset
from tightlip_server.registry.grants import not_granted
from tightlip_server.store import Store
from tightlip_server.store.amounts import add, left, show
from tightlip_server.store.tables import clients, datasets, grants, jobs, ledger, spending
from tightlip_server.store.values import Now, Record, digest, storable

_ACCOUNT = (
    select(
        *grants.c["client_id", "dataset_id", "total", "spent"],
        datasets.c.cap,
        datasets.c.spent.label("spent_by_all"),
        clients.c.key_hash.is_(None).label("revoked"),
        Now().label("now"),
    )
    .select_from(grants.join(datasets).join(clients))
    .where(grants.c.client_id == bindparam("client"), grants.c.active)
    .where(datasets.c.load_id == bindparam("load"))
)
_QUEUED = select(func.count()).where(jobs.c.client_id == bindparam("client"))
_NEW_ENTRY = insert(ledger)
_NEW_JOB = insert(jobs).values(
    seq=select(ledger.c.seq).where(ledger.c.id == bindparam("query")).scalar_subquery()
)
_NEW_DAY = insert(spending)
_DAY = (
    spending.c.client_id == bindparam("client"),
    spending.c.dataset_id == bindparam("dataset"),
    spending.c.day == bindparam("today"),
)
_SPENT_TODAY = select(spending.c.spent).where(*_DAY)
_CHARGE_DAY = update(spending).where(*_DAY).values(queries=spending.c.queries + 1)
_CHARGE_GRANT = (
    update(grants)
    .where(grants.c.client_id == bindparam("client"), grants.c.dataset_id == bindparam("dataset"))
    .values(queries=grants.c.queries + 1)
)
_CHARGE_DATASET = (
    update(datasets)
    .where(datasets.c.id == bindparam("dataset"))
    .values(queries=datasets.c.queries + 1)
)


def budget(store: Store, client: Client, dataset: Dataset) -> wire.Budget:
    """The client's own budget. The dataset's cap may stop it sooner."""
    account = _account(store.rows(_ACCOUNT, {"client": client.id, "load": dataset.id}), dataset)
    remaining = left(account.total, account.spent)
    return wire.Budget(total=account.total, spent=account.spent, remaining=remaining)


def require(store: Store, client: Client, dataset: Dataset, epsilon: Decimal) -> None:
    """Refuse early what `charge` would refuse. This reserves nothing."""
    account = _account(store.rows(_ACCOUNT, {"client": client.id, "load": dataset.id}), dataset)
    _cover(account, dataset, epsilon)


def charge(
    store: Store,
    client: Client,
    dataset: Dataset,
    *,
    epsilon: Decimal,
    mechanism: str,
    evaluation: str,
    seconds: float,
    function: wire.Function,
    job: bytes | None = None,
    idempotency_key: str | None = None,
    replica: str | None = None,
) -> tuple[Entry, bool]:
    """Spend ε and record the query, in one durable transaction. Also say whether it is new.

    With `replica` the query starts as running there. Without, it is queued with its `job`.
    """
    if (replica is None and job is None) or not epsilon > 0:
        raise ValueError("a charge needs a positive epsilon, and a replica or a job")
    key = None if idempotency_key is None else digest(idempotency_key)
    code = _describe(function)
    with store.write() as connection:
        if key is not None:
            first = connection.execute(BY_KEY, {"client": client.id, "hash": key}).first()
            if first is not None:
                return Entry.from_row(first), False
        found = connection.execute(_ACCOUNT, {"client": client.id, "load": dataset.id}).all()
        account = _account(found, dataset)
        # Planning can take seconds, and a key revoked meanwhile must buy nothing.
        if account.revoked:
            raise AuthenticationError("The API key was revoked.")
        _cover(account, dataset, epsilon)
        if replica is None:
            _admit(connection, client, store.settings.max_queued_per_client)
        _spend(connection, account, epsilon)
        fields: dict[str, Any] = {
            "id": secrets.token_hex(16),
            "client_id": client.id,
            "status": "queued" if replica is None else "running",
            "epsilon": epsilon,
            "mechanism": mechanism,
            "evaluation": evaluation,
            "seconds": float(seconds),
            "created": account.now,
            "started": None if replica is None else account.now,
        }
        rest = {"dataset_id": account.dataset_id, "idempotency_hash": key, "replica": replica}
        connection.execute(_NEW_ENTRY, fields | rest | code)
        if replica is None:
            connection.execute(
                _NEW_JOB, {"query": fields["id"], "client_id": client.id, "data": job}
            )
    return Entry(dataset=dataset.name, **fields), True


def _account(rows: Sequence[Record], dataset: Dataset) -> Record:
    if not rows:
        raise not_granted(dataset.name)
    return rows[0]


def _cover(account: Record, dataset: Dataset, epsilon: Decimal) -> None:
    own = left(account.total, account.spent)
    shared = own if account.cap is None else left(account.cap, account.spent_by_all)
    if epsilon <= min(own, shared):
        return
    if own <= shared:
        cause = f"your budget on {dataset.name!r} has {show(own)} left of {show(account.total)}"
        fix = "grant"
    else:
        cause = f"the cap that all clients share on {dataset.name!r} has {show(shared)} left"
        fix = "cap"
    ask = "Lower epsilon, or ask" if min(own, shared) else "Ask"
    raise BudgetExceeded(
        f"The query needs epsilon {show(epsilon)}, but {cause}. "
        f"{ask} the operator for a larger {fix}."
    )


def _admit(connection: Connection, client: Client, limit: int) -> None:
    if connection.execute(_QUEUED, {"client": client.id}).scalar_one() >= limit:
        raise RateLimited(f"You have {limit} queries waiting, which is the limit. Let some finish.")


def _spend(connection: Connection, account: Record, epsilon: Decimal) -> None:
    dataset = {"dataset": account.dataset_id}
    grant = dataset | {"client": account.client_id}
    day = grant | {"today": account.now.date()}
    connection.execute(
        _CHARGE_GRANT, grant | {"spent": add(account.spent, epsilon), "last_query": account.now}
    )
    connection.execute(_CHARGE_DATASET, dataset | {"spent": add(account.spent_by_all, epsilon)})
    earlier = connection.scalar(_SPENT_TODAY, day)
    if earlier is None:
        owner = {"client_id": account.client_id, "dataset_id": account.dataset_id}
        first = {"day": account.now.date(), "spent": epsilon, "queries": 1}
        connection.execute(_NEW_DAY, owner | first)
    else:
        connection.execute(_CHARGE_DAY, day | {"spent": add(earlier, epsilon)})


def _describe(function: wire.Function) -> dict[str, str | None]:
    """What the query log shows of a function. A pickle is hashed, and never loaded."""
    if function.pickle is None:
        return {"source": storable(function.source or ""), "pickle_sha256": None}
    try:
        sha256 = hashlib.sha256(base64.b64decode(function.pickle)).hexdigest()
    except ValueError:
        sha256 = digest(function.pickle)
    return {"source": None, "pickle_sha256": sha256}
