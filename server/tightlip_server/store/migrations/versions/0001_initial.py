"""The first format."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
CHARGE = (
    "seq, id, client_id, dataset_id, idempotency_hash, epsilon, mechanism, evaluation, seconds, "
    "created, pickle_sha256, source"
)


def upgrade() -> None:
    _registry()
    _ledger()
    _operations()
    _guards()
    if op.get_bind().dialect.name == "postgresql":
        # Compressed, a chunk would take a time to read that depends on the private values in it.
        op.execute("ALTER TABLE chunks ALTER data SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE jobs ALTER data SET STORAGE EXTERNAL")


def _required(name: str, *kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *kind, nullable=False, **options)


def _client(**options: Any) -> sa.Column[Any]:
    return _required("client_id", sa.Integer, sa.ForeignKey("clients.id"), **options)


def _dataset(**options: Any) -> sa.Column[Any]:
    return _required("dataset_id", sa.Integer, sa.ForeignKey("datasets.id"), **options)


def _registry() -> None:
    op.create_table(
        "clients",
        _required("id", sa.Integer, primary_key=True),
        _required("name", sa.Text, unique=True),
        sa.Column("key_hash", sa.Text, unique=True),
        _required("trusted", sa.Boolean),
        _required("removed", sa.Boolean),
        _required("created", sa.BigInteger),
        _required("turn", sa.BigInteger),
    )
    op.create_table(
        "loads",
        _required("id", sa.BigInteger, primary_key=True, autoincrement=False),
        _required("name", sa.Text),
        _required("public_schema", sa.Text),
        _required("capacity", sa.BigInteger),
        _required("created", sa.BigInteger),
    )
    op.create_table(
        "chunks",
        _required("load_id", sa.BigInteger, sa.ForeignKey("loads.id"), primary_key=True),
        _required("position", sa.Integer, primary_key=True),
        _required("data", sa.LargeBinary),
    )
    op.create_table(
        "datasets",
        _required("id", sa.Integer, primary_key=True),
        _required("name", sa.Text, unique=True),
        sa.Column("load_id", sa.BigInteger, sa.ForeignKey("loads.id"), unique=True),
        sa.Column("cap", sa.Text),
        _required("spent", sa.Text),
        _required("queries", sa.BigInteger),
        _required("created", sa.BigInteger),
    )
    op.create_table(
        "grants",
        _client(primary_key=True),
        _dataset(primary_key=True),
        _required("active", sa.Boolean),
        _required("total", sa.Text),
        _required("spent", sa.Text),
        _required("queries", sa.BigInteger),
        sa.Column("last_query", sa.BigInteger),
    )


def _ledger() -> None:
    op.create_table(
        "ledger",
        _required("seq", SERIAL, primary_key=True),
        _required("id", sa.Text, unique=True),
        _client(),
        _dataset(),
        sa.Column("idempotency_hash", sa.Text),
        _required("epsilon", sa.Text),
        _required("mechanism", sa.Text),
        _required("evaluation", sa.Text),
        _required("seconds", sa.Double),
        _required("created", sa.BigInteger),
        _required("status", sa.Text),
        sa.Column("replica", sa.Text),
        sa.Column("started", sa.BigInteger),
        sa.Column("finished", sa.BigInteger),
        sa.Column("answer", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("pickle_sha256", sa.Text),
        sa.Column("source", sa.Text),
    )
    op.create_index("ledger_by_key", "ledger", ["client_id", "idempotency_hash"], unique=True)
    op.create_index("ledger_by_grant", "ledger", ["client_id", "dataset_id", "seq"])
    op.create_index("ledger_by_client", "ledger", ["client_id", "seq"])
    op.create_index("ledger_by_dataset", "ledger", ["dataset_id", "seq"])
    op.create_index("ledger_by_status", "ledger", ["status", "seq"])
    kind = ["mechanism", "status", "seq"]
    op.create_index("ledger_by_kind", "ledger", kind)
    op.create_index("ledger_by_client_kind", "ledger", ["client_id", *kind])
    op.create_index("ledger_by_dataset_kind", "ledger", ["dataset_id", *kind])
    op.create_index("ledger_by_grant_kind", "ledger", ["client_id", "dataset_id", *kind])
    op.create_index("ledger_by_time", "ledger", ["created", "seq"])
    op.create_table(
        "spending",
        _client(primary_key=True),
        _dataset(primary_key=True),
        _required("day", sa.Date, primary_key=True),
        _required("spent", sa.Text),
        _required("queries", sa.BigInteger),
    )
    op.create_table(
        "jobs",
        _required("seq", SERIAL, sa.ForeignKey("ledger.seq"), primary_key=True),
        _client(),
        _required("data", sa.LargeBinary),
    )
    op.create_index("jobs_by_client", "jobs", ["client_id", "seq"])
    op.create_table(
        "replicas",
        _required("id", sa.Text, primary_key=True),
        _required("seen", sa.BigInteger),
        _required("steady_since", sa.BigInteger),
    )


def _operations() -> None:
    op.create_table(
        "operators",
        _required("id", sa.Integer, primary_key=True),
        _required("name", sa.Text, unique=True),
        sa.Column("key_hash", sa.Text, unique=True),
        _required("created", sa.BigInteger),
    )
    op.create_table(
        "audit",
        _required("seq", SERIAL, primary_key=True),
        _required("created", sa.BigInteger),
        _required("operator", sa.Text),
        _required("action", sa.Text),
        sa.Column("client", sa.Text),
        sa.Column("dataset", sa.Text),
        _required("detail", sa.Text),
    )
    op.create_index("audit_by_client", "audit", ["client", "seq"])
    op.create_index("audit_by_dataset", "audit", ["dataset", "seq"])
    op.create_table(
        "sessions",
        _required("token_hash", sa.Text, primary_key=True),
        _required("operator_id", sa.Integer, sa.ForeignKey("operators.id")),
        _required("expires", sa.BigInteger),
    )
    op.create_table(
        "failed_sign_ins",
        _required("seq", SERIAL, primary_key=True),
        _required("address", sa.Text),
        _required("created", sa.BigInteger),
    )
    op.create_index("failed_sign_ins_by_address", "failed_sign_ins", ["address", "created"])
    op.create_index("failed_sign_ins_by_time", "failed_sign_ins", ["created"])


def _guards() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    if not sqlite:
        op.execute(
            "CREATE FUNCTION tightlip_refuse() RETURNS trigger LANGUAGE plpgsql "
            "AS $$ BEGIN RAISE EXCEPTION 'this record is permanent'; END $$"
        )

    def refuse(table: str, name: str, event: str, when: str = "TRUE") -> None:
        head = f"CREATE TRIGGER {table}_{name} BEFORE {event} ON {table}"
        if sqlite:
            action = "BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END"
        else:
            action = "EXECUTE FUNCTION tightlip_refuse()"
        each = "STATEMENT" if event == "TRUNCATE" else "ROW"
        op.execute(f"{head} FOR EACH {each} WHEN ({when}) {action}")

    for table in ("audit", "ledger", "spending", "grants", "clients", "datasets"):
        refuse(table, "no_delete", "DELETE")
        if not sqlite:
            refuse(table, "no_truncate", "TRUNCATE")
    refuse("audit", "no_update", "UPDATE")
    refuse("ledger", "fixed_charge", f"UPDATE OF {CHARGE}")
    refuse("ledger", "fixed_ending", "UPDATE", "OLD.status IN ('done', 'failed')")
    refuse("ledger", "runs_once", "UPDATE", "NEW.status = 'queued'")
    refuse("clients", "fixed_name", "UPDATE OF id, name")
    refuse("datasets", "fixed_name", "UPDATE OF id, name")
    refuse("grants", "fixed_owner", "UPDATE OF client_id, dataset_id")
    # SQLite has only floats to compare with, and its rounding must not refuse a tiny charge.
    lowered = (
        "CAST(NEW.spent AS REAL) < CAST(OLD.spent AS REAL) * (1 - 1e-12)"
        if sqlite
        else "CAST(NEW.spent AS NUMERIC) < CAST(OLD.spent AS NUMERIC)"
    )
    for table in ("grants", "datasets", "spending"):
        refuse(table, "no_refund", "UPDATE OF spent", lowered)
