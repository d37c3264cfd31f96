"""`tightlip-server backup` and `restore`"""

from pathlib import Path
from typing import Annotated

import typer

from tightlip_server.cli.common import open_store, tell, whoami
from tightlip_server.errors import OperatorError


def backup(file: Path) -> None:
    """Copy the database to a new file, while the server runs."""
    from tightlip_server import registry

    with open_store() as store:
        # A scheduled job that lacks the server's variables must not seem to succeed.
        if not registry.audit.latest(store, 1):
            raise OperatorError(
                f"The {store.description} is empty, so there is nothing to back up. "
                "Check TIGHTLIP_HOME and TIGHTLIP_DATABASE_URL."
            )
        registry.backup(store, file, operator=whoami())
    tell(f"Wrote {file}. It holds the private data, so guard it as you guard the server.")


def restore(
    file: Path,
    current: Annotated[
        bool,
        typer.Option(
            "--current",
            help="Keep keys and grants. Safe only if no server has run since the backup began.",
        ),
    ] = False,
) -> None:
    """Fill an empty database from a backup."""
    from tightlip_server import registry

    with open_store() as store:
        registry.restore(store, file, current=current, operator=whoami())
    tell(f"Restored {file} into the {store.description}.")
    if not current:
        tell(
            "The backup does not know what was spent or revoked after it, so every key is revoked "
            "and every grant withdrawn. Lower each cap and grant by the spending since the backup, "
            "then issue keys with `client rotate` and `operator add`."
        )
