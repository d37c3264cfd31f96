"""Every command of `tightlip-server`, in the order of its help."""

from tightlip_server.cli import backups, budgets, clients, datasets, operators, serving
from tightlip_server.cli.common import group

app = group(
    "Run a Tightlip server, and manage its datasets, clients and budgets. State is kept in "
    "TIGHTLIP_HOME, or in the PostgreSQL database at TIGHTLIP_DATABASE_URL."
)

app.command()(serving.demo)
app.command()(serving.serve)
app.command()(serving.doctor)
app.command()(budgets.grant)
app.command()(budgets.withdraw)
app.command()(budgets.budgets)
app.command()(operators.audit)
app.command()(backups.backup)
app.command()(backups.restore)
app.add_typer(datasets.app, name="dataset")
app.add_typer(clients.app, name="client")
app.add_typer(operators.app, name="operator")
