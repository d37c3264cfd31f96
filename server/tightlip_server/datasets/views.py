"""What a query asks of a dataset. A view is made from the schema alone, so it is public."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tightlip import QueryRejected
from tightlip.wire import Column, Schema, Selection, Value
from tightlip_server.datasets import timing
from tightlip_server.datasets.layout import (
    MAX_CELLS,
    Outline,
    category_names,
    number_names,
    outline,
)
from tightlip_server.datasets.terms import Program, Term
from tightlip_server.datasets.text import category_codes, fold, listing, quote, spell, suggest

MAX_AXES = 24
MAX_WHERE_VALUES = 65_000
MAX_BLOCKS = 10_000

Where = Mapping[str, Sequence[Value]]


@dataclass(frozen=True, eq=False)
class CountView:
    """A histogram. One person moves it by at most `rows_per_person`, in ℓ1."""

    shape: tuple[int, ...]
    max_count: int
    rows_per_person: int
    program: Program | None
    """A point has none."""
    outline: Outline

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def seconds(self, capacity: int) -> float:
        """A bound on `Private.count`."""
        if self.program is None:
            return timing.point_seconds(self.cells)
        return timing.count_seconds(self.program, self.cells, capacity)


@dataclass(frozen=True, eq=False)
class RowView:
    """Some columns of the rows that a `where` keeps."""

    labels: dict[str, NDArray[Any] | None]
    """For each column of categories, its values by code. Their type is that of the frame."""
    rows_per_person: int
    program: Program
    outline: Outline

    @property
    def columns(self) -> list[str]:
        return list(self.labels)

    def block_rows(self, capacity: int, blocks: int) -> int:
        """The rows that a block is cut to. By Bernstein's bound, under one in 10¹³ has more."""
        mean, most = capacity / blocks, self.rows_per_person
        return min(capacity, math.ceil(mean + 8 * math.sqrt(mean * most) + 22 * most))

    def block_bytes(self, capacity: int, blocks: int) -> int:
        """A bound on one block's arrays, with room for their names and headers."""
        headers = sum(256 + 12 * len(name) for name in self.labels)
        return headers + self.block_rows(capacity, blocks) * self._width()

    def seconds(self, capacity: int, blocks: int) -> float:
        """A bound on `Private.blocks`."""
        columns = len(self.labels)
        return timing.blocks_seconds(self.program, columns, self._width(), capacity, blocks)

    def _width(self) -> int:
        return sum(8 if labels is None else labels.itemsize for labels in self.labels.values())


def count_view(schema: Schema, selection: Selection) -> CountView:
    """Check `by`, `bins`, `where` and `cap` against the schema."""
    max_count = min(schema.max_count, selection.cap or schema.max_count)
    by, bins = selection.by or [], selection.bins or {}
    if schema.dimension is not None:
        for argument in ("by", "bins", "where"):
            if getattr(selection, argument):
                raise QueryRejected(
                    f"{argument}: this dataset is a vector of {schema.dimension:,} counts and has "
                    f"no columns. Leave `{argument}` out: the function receives the whole vector."
                )
        return CountView((schema.dimension,), max_count, 1, None, outline(schema))

    if len(by) > MAX_AXES:
        raise QueryRejected(f"by: {len(by):,} columns are too many. The limit is {MAX_AXES}.")
    _check_names(schema, "by", by)
    for name in bins:
        if _column(schema, "bins", name).values is not None:
            raise QueryRejected(f"bins: {quote(name)} holds categories, so it takes no bins.")
        if name not in by:
            raise QueryRejected(f"bins: {quote(name)} is not in `by`. Add it, or drop its bins.")
    edges = {
        name: _edges(name, schema.columns[name], bins.get(name))
        for name in by
        if schema.columns[name].values is None
    }
    shape = [
        len(edges[name]) - 1 if name in edges else len(schema.columns[name].values or ())
        for name in by
    ]
    if math.prod(shape) > MAX_CELLS:
        raise QueryRejected(
            f"by: {' × '.join(map(str, shape))} makes {math.prod(shape):,} cells, and the limit "
            f"is {MAX_CELLS:,}. Count by fewer columns, or use fewer bins."
        )

    terms = _where_terms(schema, selection.where)
    for axis, name in enumerate(by):
        stride = math.prod(shape[axis + 1 :])
        if name in edges:
            terms.append(Term.by_bin(number_names(schema).index(name), edges[name], stride))
        else:
            terms.append(Term.by_category(category_names(schema).index(name), shape[axis], stride))
    timing.warm_up()
    return CountView(
        tuple(shape) or (1,),
        max_count,
        schema.max_rows_per_person,
        Program.pack(terms),
        outline(schema),
    )


def row_view(schema: Schema, columns: Sequence[str], where: Where | None = None) -> RowView:
    """Check the `columns` and `where` of a function of rows against the schema."""
    if schema.dimension is not None:
        raise QueryRejected(
            "This dataset is a vector of counts and has no rows. Send a function of the vector."
        )
    if not columns:
        raise QueryRejected(f"columns: name at least one of {listing(schema.columns, 50)}.")
    _check_names(schema, "columns", columns)
    labels = {name: _labels(schema.columns[name].values) for name in columns}
    program = Program.pack(_where_terms(schema, where))
    timing.warm_up()
    return RowView(labels, schema.max_rows_per_person, program, outline(schema))


def _labels(values: list[Value] | None) -> NDArray[Any] | None:
    if values is None:
        return None
    if any(isinstance(value, str) for value in values):
        return np.array(["", *map(spell, values)])
    # Whole numbers are floats too. Were they so only where a value is missing, as in pandas, the
    # type of one block would tell of the rows in another.
    return np.array([np.nan, *values], np.float64)


def _column(schema: Schema, argument: str, name: str) -> Column:
    if name not in schema.columns:
        raise QueryRejected(
            f"{argument}: there is no column {quote(name)}.{suggest(name, schema.columns)} "
            f"The columns are {listing(schema.columns, 50)}."
        )
    return schema.columns[name]


def _check_names(schema: Schema, argument: str, names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        _column(schema, argument, name)
        if name in seen:
            raise QueryRejected(f"{argument}: {quote(name)} is named twice.")
        seen.add(name)


def _edges(name: str, column: Column, given: list[float] | None) -> list[float]:
    assert column.bounds is not None
    low, high = column.bounds
    if given is None:
        if column.bins is not None:
            return column.bins
        example = ", ".join(map(spell, (low, (low + high) / 2, high)))
        raise QueryRejected(
            f"by: {quote(name)} holds numbers and has no default bins. Give their edges, such "
            f"as bins={{{quote(name)}: [{example}]}}."
        )
    if len(given) < 2:
        raise QueryRejected(f"bins: {quote(name)} needs at least two edges, which make one bin.")
    for before, after in itertools.pairwise(given):
        if not before < after:
            raise QueryRejected(
                f"bins: the edges of {quote(name)} must increase, but {spell(after)} follows "
                f"{spell(before)}."
            )
    if given[-1] < low or given[0] > high:
        raise QueryRejected(
            f"bins: every bin of {quote(name)} would be empty, since its values lie from "
            f"{spell(low)} to {spell(high)}."
        )
    return given


def _where_terms(schema: Schema, where: Where | None) -> list[Term]:
    if sum(map(len, (where or {}).values())) > MAX_WHERE_VALUES:
        raise QueryRejected(f"where: the limit is {MAX_WHERE_VALUES:,} values in all.")
    terms = []
    for name, kept in (where or {}).items():
        column = _column(schema, "where", name)
        if not kept:
            raise QueryRejected(f"where: {quote(name)} has no values, so no row would be kept.")
        if column.values is None:
            numbers = [_number(name, column, value) for value in kept]
            terms.append(Term.where_number(number_names(schema).index(name), numbers))
        else:
            index, codes = category_names(schema).index(name), _codes(name, column.values, kept)
            terms.append(Term.where_category(index, len(column.values), codes))
    return terms


def _number(name: str, column: Column, value: Value) -> float:
    assert column.bounds is not None
    low, high = column.bounds
    if isinstance(value, str) or not low <= value <= high:
        raise QueryRejected(
            f"where: {quote(name)} holds numbers from {spell(low)} to {spell(high)}, and "
            f"{quote(value)} is not one. For a range, put the column in `by`, with `bins`."
        )
    return float(value)


def _codes(name: str, values: list[Value], kept: Sequence[Value]) -> list[int]:
    known = category_codes(values)
    codes = []
    for value in kept:
        # Normalising takes time, and no category is this long.
        code = known.get(fold(spell(value)[:2000]))
        if code is None:
            words = (other for other in values[:2000] if isinstance(other, str))
            raise QueryRejected(
                f"where: {quote(name)} has no value {quote(value)}.{suggest(spell(value), words)} "
                f"Its values are {listing(values)}."
            )
        codes.append(code)
    return codes
