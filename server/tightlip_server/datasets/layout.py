"""How a dataset lies in memory. The schema and the capacity alone decide every size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tightlip.wire import Schema

MAX_CELLS = 2**18

Outline = tuple[int | None, dict[str, int]]

# A person's rows are adjacent, and a mark on each row is all that remains of their id.
PADDING, FIRST_ROW, FURTHER_ROW = 0, 1, 2


def category_names(schema: Schema) -> list[str]:
    # Sorted, because a JSON object may come back from a database with its keys in another order.
    return sorted(name for name, column in schema.columns.items() if column.values is not None)


def number_names(schema: Schema) -> list[str]:
    return sorted(name for name, column in schema.columns.items() if column.values is None)


def outline(schema: Schema) -> Outline:
    """Each column's name and number of values: all that a view assumes of the rows' layout."""
    columns = {name: len(column.values or ()) for name, column in schema.columns.items()}
    return schema.dimension, columns


def row_bytes(schema: Schema) -> int:
    if schema.dimension is not None:
        return 8
    return 1 + 2 * len(category_names(schema)) + 8 * len(number_names(schema))


def capacity_for(schema: Schema, rows: int) -> int:
    """The public size of a table of `rows` rows."""
    if schema.max_rows is not None:
        return schema.max_rows
    capacity = 100_000
    while capacity < rows:
        capacity *= 10
    return capacity


@dataclass(frozen=True, repr=False, eq=False)
class Arrays:
    """A table, column by column. A point is one column of numbers, with no marks."""

    marks: NDArray[np.uint8]
    codes: NDArray[np.uint16]
    """For each column of categories, 1 plus the position among its values; 0 is missing."""
    numbers: NDArray[np.float64]
    """For each column of numbers, the clamped value; NaN is missing."""

    @classmethod
    def allocate(cls, schema: Schema, length: int) -> Self:
        point = schema.dimension is not None
        return cls(
            np.empty(0 if point else length, np.uint8),
            np.empty((len(category_names(schema)), length), np.uint16),
            np.empty((1 if point else len(number_names(schema)), length), np.float64),
        )

    def columns(self) -> list[NDArray[Any]]:
        """Every column, in the stored order."""
        return [*([self.marks] if self.marks.size else []), *self.codes, *self.numbers]

    def column(self, schema: Schema, name: str) -> NDArray[Any]:
        if schema.columns[name].values is None:
            return self.numbers[number_names(schema).index(name), :]
        return self.codes[category_names(schema).index(name), :]
