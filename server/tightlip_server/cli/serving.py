"""The commands that start a server, or test whether one could start."""

import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from tightlip_server import logs
from tightlip_server.cli.common import open_store, tell
from tightlip_server.errors import OperatorError
from tightlip_server.settings import Settings

Reduced = Annotated[
    bool,
    typer.Option(
        "--reduced-sandbox",
        help="Use Landlock and seccomp alone, where user namespaces are switched off.",
    ),
]

_DEFAULT_PORT = 8000
_REDUCED = (
    "The sandbox is reduced. A function cannot read private files, but it can learn their names, "
    "sizes and times, and a data file's size is private. There is no isolated evaluation, and so "
    "no query_rows."
)


def _settings(reduced: bool) -> Settings:
    return Settings.from_environment(**({"reduced_sandbox": True} if reduced else {}))


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="0 picks a free one.")
    ] = _DEFAULT_PORT,
    reduced_sandbox: Reduced = False,
) -> None:
    """Answer queries, and serve the dashboard, until stopped."""
    from tightlip_server.api.server import address, listen, serving
    from tightlip_server.queries.curator import Curator

    logs.configure(logging.INFO)
    with (
        listen(host, port) as listener,
        Curator(_settings(reduced_sandbox)) as curator,
        serving(curator, listener) as thread,
    ):
        if curator.sandbox.reduced:
            logging.getLogger(__name__).warning(_REDUCED)
        typer.echo(f"Serving on {address(listener)}")
        thread.join()


def doctor(reduced_sandbox: Reduced = False) -> None:
    """Test the sandbox, the database and the Dask cluster, if there is one."""
    from tightlip_server.evaluation import cluster
    from tightlip_server.sandbox import Finding, diagnose

    settings = _settings(reduced_sandbox)
    try:
        with open_store() as store:
            store.ping()
            database = Finding("database", True, store.description)
    except OperatorError as error:
        database = Finding("database", False, str(error))
    findings = [*diagnose(settings), database]
    if settings.dask_scheduler:
        findings += cluster.diagnose(settings)
    for finding in findings:
        typer.echo(f"{'ok' if finding.ok else 'FAILED':7}{finding.name}: {finding.detail}")
    if failures := [f"{f.name}: {f.detail}" for f in findings if not f.ok]:
        raise OperatorError("\n".join(failures))


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="[default: 8000, or a free one]")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after the example queries.")] = False,
) -> None:
    """Serve public sample data from a temporary folder, and show three analysts at work."""
    from tightlip_server.api.server import address, listen, serving
    from tightlip_server.demo import stage, tour
    from tightlip_server.queries.curator import Curator

    logs.configure(logging.ERROR)
    try:
        listener = listen("127.0.0.1", _DEFAULT_PORT if port is None else port)
    except OperatorError:
        if port is not None:
            raise
        listener = listen("127.0.0.1", 0)
    with listener, tempfile.TemporaryDirectory(prefix="tightlip-demo-") as home:
        # The demo never touches a real database or cluster, whatever the environment names.
        try:
            curator = Curator(Settings(home=Path(home)))
        except OperatorError:
            tell(f"{_REDUCED} The demo's data is public, so it goes on.")
            curator = Curator(Settings(home=Path(home), reduced_sandbox=True))
        with curator, serving(curator, listener) as thread:
            cast = stage.prepare(curator.store, Path(home))
            tour.show(address(listener), cast, thread.is_alive)
            if not once and thread.is_alive():
                tour.invite(address(listener), cast)
                thread.join()
