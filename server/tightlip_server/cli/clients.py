"""`tightlip-server client ...`"""

from typing import Annotated

import typer

from tightlip_server.cli.common import group, open_store, print_key, print_table, tell, whoami

app = group("Let analysts in, and manage their keys.")


@app.command()
def add(
    name: str,
    trusted: Annotated[
        bool,
        typer.Option(
            "--trusted", help="Allow the local evaluation, which a hostile program can defeat."
        ),
    ] = False,
) -> None:
    """Add a client, and print its key."""
    from tightlip_server import registry

    with open_store() as store:
        key = registry.add_client(store, name, trusted, operator=whoami())
    print_key(key, f"Added {name!r}, who can query once granted a budget.")


@app.command("list")
def list_() -> None:
    """List the clients."""
    from tightlip_server import registry

    with open_store() as store:
        clients = registry.list_clients(store)
    rows = [
        (
            c.name,
            "revoked" if c.revoked else "active",
            "yes" if c.trusted else "no",
            c.created.date(),
        )
        for c in clients
    ]
    empty = "No clients yet. Add one with: tightlip-server client add NAME"
    print_table(("CLIENT", "KEY", "TRUSTED", "ADDED"), rows, empty=empty)


@app.command()
def rotate(name: str) -> None:
    """Print a new key for a client, and stop the old one."""
    from tightlip_server import registry

    with open_store() as store:
        key = registry.rotate_client(store, name, operator=whoami())
    print_key(key, f"The old key of {name!r} no longer works.")


@app.command()
def revoke(name: str) -> None:
    """Stop a client's key. `rotate` lets the client in again."""
    from tightlip_server import registry

    with open_store() as store:
        registry.revoke_client(store, name, operator=whoami())
    tell(f"Revoked the key of {name!r}.")


@app.command()
def remove(name: str) -> None:
    """Stop a client's key and withdraw its grants."""
    from tightlip_server import registry

    with open_store() as store:
        registry.remove_client(store, name, operator=whoami())
    tell(f"Removed {name!r}. Its spending stays on record, and counts if the name is added again.")


@app.command()
def trust(
    name: str, off: Annotated[bool, typer.Option("--off", help="Stop trusting it.")] = False
) -> None:
    """Allow a client the local evaluation."""
    from tightlip_server import registry

    with open_store() as store:
        registry.set_trusted(store, name, not off, operator=whoami())
    tell(f"{name!r} is {'not trusted' if off else 'trusted'}.")
