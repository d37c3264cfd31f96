"""The database: SQLite in the server's folder, or PostgreSQL shared by replicas."""

from tightlip_server.store.database import Store

__all__ = ["Store"]
