"""`tightlip-server grant`, `withdraw` and `budgets`"""

import json
from typing import Annotated

import typer

from tightlip_server.cli.common import open_store, print_table, tell, whoami


def grant(
    client: str,
    dataset: str,
    epsilon: Annotated[
        str, typer.Option(metavar="TOTAL", help="The total, including what is already spent.")
    ],
) -> None:
    """Set how much a client may spend on a dataset in all."""
    from tightlip_server import registry
    from tightlip_server.registry.datasets import existing_dataset
    from tightlip_server.store.amounts import left, show

    with open_store() as store:
        budget = registry.grant(store, client, dataset, epsilon, operator=whoami())
        with store.read() as connection:
            account = existing_dataset(connection, dataset)
    tell(
        f"{client!r} may spend {show(budget.total)} on {dataset!r}: "
        f"{show(budget.spent)} spent, {show(budget.remaining)} remaining."
    )
    if account.cap is not None and (shared := left(account.cap, account.spent)) < budget.remaining:
        tell(f"The dataset's cap has only {show(shared)} left, for all clients together.")


def withdraw(client: str, dataset: str) -> None:
    """Take a dataset away from a client."""
    from tightlip_server import registry

    with open_store() as store:
        registry.withdraw(store, client, dataset, operator=whoami())
    tell(f"{client!r} can no longer query {dataset!r}. Its spending stays on record.")


def budgets(
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with amounts as exact decimal strings.")
    ] = False,
) -> None:
    """Show who has spent what."""
    from tightlip_server import registry
    from tightlip_server.store.amounts import left, show

    with open_store() as store:
        grants = registry.list_grants(store)
    rows = [
        {
            "client": row.client,
            "dataset": row.dataset,
            "total": show(row.total),
            "spent": show(row.spent),
            "remaining": show(left(row.total, row.spent)) if row.active else "0",
            "queries": row.queries,
            "grant": "active" if row.active else "withdrawn",
        }
        for row in grants
    ]
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
        return
    header = ("CLIENT", "DATASET", "TOTAL", "SPENT", "REMAINING", "QUERIES", "GRANT")
    empty = "No grants yet. Make one with: tightlip-server grant CLIENT DATASET --epsilon TOTAL"
    print_table(header, [list(row.values()) for row in rows], empty=empty)
