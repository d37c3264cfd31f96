"""Datasets: read from an operator's files, stored as chunks, and counted for queries.

Schemas and views are public. `Private` is the one class that holds rows, and `Report` and
`draft` are for the operator's eyes. Nothing here touches the database.
"""

from tightlip_server.datasets.dummies import dummy
from tightlip_server.datasets.intake.drafts import draft
from tightlip_server.datasets.intake.points import load_point
from tightlip_server.datasets.intake.schema_file import load_schema
from tightlip_server.datasets.intake.tables import load_table
from tightlip_server.datasets.layout import MAX_CELLS
from tightlip_server.datasets.private import Frame, Private, from_chunks
from tightlip_server.datasets.timing import load_seconds, warm_up
from tightlip_server.datasets.views import CountView, count_view, row_view

__all__ = [
    "MAX_CELLS",
    "CountView",
    "Frame",
    "Private",
    "count_view",
    "draft",
    "dummy",
    "from_chunks",
    "load_point",
    "load_schema",
    "load_seconds",
    "load_table",
    "row_view",
    "warm_up",
]
