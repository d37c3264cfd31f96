"""The chart of spending: a stacked bar for each of 30 days, laid out here and drawn as SVG."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import Double, cast, func, select, tuple_

from tightlip_server.dashboard.accounts import Accounts, ClientAccount, DatasetAccount
from tightlip_server.store import Store
from tightlip_server.store.tables import grants, spending

DAYS = 30
COLOURS = 6


class Piece(NamedTuple):
    """Part of a day's bar. `top` and `height` are percentages of the plot."""

    series: int
    top: float
    height: float


@dataclass(frozen=True)
class Chart:
    days: dict[date, list[Piece]]
    figures: dict[date, str]
    """What the bars show, in words."""
    series: list[str]
    ticks: list[float]
    """From the top of the plot down to zero."""
    total: float
    earlier: date | None
    later: date | None


def draw(
    store: Store,
    accounts: Accounts,
    until: date | None,
    client: ClientAccount | None = None,
    dataset: DatasetAccount | None = None,
) -> Chart:
    """The days up to `until`, by dataset. Within one dataset they are by client."""
    span = timedelta(DAYS)
    last = min(max(until or accounts.today, date(2000, 1, 1)), accounts.today)
    days = [last - timedelta(back) for back in reversed(range(DAYS))]
    owners = accounts.clients if dataset else accounts.datasets
    names = {owner.id: name for name, owner in owners.items()}
    owner = spending.c.client_id if dataset else spending.c.dataset_id

    # Going through the grants lets the table's key find the days, however many came before.
    pairs = select(grants.c.client_id, grants.c.dataset_id).where(
        *([grants.c.client_id == client.id] if client else []),
        *([grants.c.dataset_id == dataset.id] if dataset else []),
    )
    ours = tuple_(spending.c.client_id, spending.c.dataset_id).in_(pairs)
    # Floats will do for a picture. Every figure in a table of budgets is exact.
    sums = select(spending.c.day, owner, func.sum(cast(spending.c.spent, Double)))
    with store.read() as connection:
        rows = connection.execute(
            sums.where(ours, spending.c.day.between(days[0], last)).group_by(spending.c.day, owner)
        ).all()
        before = connection.scalar(select(owner).where(ours, spending.c.day < days[0]).limit(1))

    spent: dict[date, dict[str, float]] = {day: {} for day in days}
    for day, key, amount in rows:
        spent[day][names.get(key, "(new)")] = amount
    series, ticks, bars = _lay_out(spent)
    figures = {
        day: "; ".join(f"{name}: {amounts[name]:,.6g}" for name in sorted(amounts))
        for day, amounts in spent.items()
        if amounts
    }
    return Chart(
        bars,
        figures,
        series,
        ticks,
        total=sum(amount for _, _, amount in rows),
        earlier=None if before is None else last - span,
        later=None if last == accounts.today else last + span,
    )


def _lay_out(
    spent: dict[date, dict[str, float]],
) -> tuple[list[str], list[float], dict[date, list[Piece]]]:
    totals: dict[str, float] = defaultdict(float)
    for amounts in spent.values():
        for name, amount in amounts.items():
            totals[name] += amount
    # In order of name, so that a new query does not swap the colours under the reader's eyes.
    series = sorted(totals)
    if len(series) > COLOURS:
        largest = sorted(totals, key=lambda name: -totals[name])[: COLOURS - 1]
        series = [*sorted(largest), f"({len(totals) - len(largest)} others)"]
    index = {name: i for i, name in enumerate(series)}
    ticks = _ticks(max(sum(amounts.values()) for amounts in spent.values()) or 1)

    bars: dict[date, list[Piece]] = {}
    for day, amounts in spent.items():
        merged: dict[int, float] = defaultdict(float)
        for name, amount in amounts.items():
            merged[index.get(name, COLOURS - 1)] += amount
        bars[day], top = [], 100.0
        for i, amount in sorted(merged.items()):
            height = 100 * amount / ticks[0]
            top -= height
            bars[day].append(Piece(i, round(top, 2), round(height, 2)))
    return series, ticks, bars


def _ticks(highest: float) -> list[float]:
    """Up to five round steps that reach `highest`."""
    power = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(m * power for m in (1, 2, 5, 10, 20) if 5 * m * power >= highest)
    return [n * step for n in range(math.ceil(highest / step - 1e-9), -1, -1)]
