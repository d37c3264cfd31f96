"""The public description of a dataset."""

from pydantic import BaseModel

Value = int | float | str


class Column(BaseModel):
    """A column of categories (`values`), or of numbers (`bounds`, with optional default `bins`)."""

    values: list[Value] | None = None
    bounds: tuple[float, float] | None = None
    bins: list[float] | None = None


class Schema(BaseModel):
    """A table has `columns`. A dataset given as a point has `dimension` and no columns."""

    max_count: int
    columns: dict[str, Column] = {}
    dimension: int | None = None
    person: str | None = None
    max_rows_per_person: int = 1
    max_rows: int | None = None
