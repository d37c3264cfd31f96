"""The operator's pages. They read budgets and the query log, and never a dataset or an answer."""

from tightlip_server.dashboard.app import create_dashboard

__all__ = ["create_dashboard"]
