"""`tightlip-server operator ...` and `audit`"""

from typing import Annotated

import typer

from tightlip_server.cli.common import group, open_store, print_key, print_table, tell, whoami

app = group("Manage the keys that open the dashboard and the metrics.")


@app.command()
def add(name: str) -> None:
    """Add an operator, and print its key."""
    from tightlip_server import registry

    with open_store() as store:
        key = registry.add_operator(store, name, operator=whoami())
    print_key(key, f"Added the operator {name!r}, who can sign in at /dashboard.")


@app.command("list")
def list_() -> None:
    """List the operators."""
    from tightlip_server import registry

    with open_store() as store:
        operators = registry.list_operators(store)
    rows = [(o.name, "revoked" if o.revoked else "active", o.created.date()) for o in operators]
    empty = "No operators yet. Add one with: tightlip-server operator add NAME"
    print_table(("OPERATOR", "KEY", "ADDED"), rows, empty=empty)


@app.command()
def revoke(name: str) -> None:
    """Stop an operator's key, and end its sessions."""
    from tightlip_server import registry

    with open_store() as store:
        registry.revoke_operator(store, name, operator=whoami())
    tell(f"Revoked the key of {name!r}.")


def audit(
    last: Annotated[int, typer.Option(min=1, max=10**9, help="How many changes to show.")] = 50,
) -> None:
    """Show what operators changed, oldest first."""
    from tightlip_server import registry

    with open_store() as store:
        changes = registry.audit.latest(store, last)
    rows = [
        (f"{c.created:%F %T}", c.operator, c.action, c.client or "-", c.dataset or "-", c.detail)
        for c in changes
    ]
    header = ("TIME (UTC)", "OPERATOR", "ACTION", "CLIENT", "DATASET", "DETAIL")
    print_table(header, rows, empty="Nothing has been changed yet.")
