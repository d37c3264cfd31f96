"""How amounts and times read on a page."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from markupsafe import Markup

from tightlip_server.store import amounts

_SHORT = Context(prec=6)


def amount(value: Decimal) -> str:
    """An exact ε. A long one is rounded and marked so, with every digit in its tooltip."""
    exact, short = amounts.show(value), _SHORT.plus(value)
    if short == value or len(exact) <= 10:
        return exact
    return Markup('<span title="{}">≈{}</span>').format(exact, amounts.show(short))


def odds(epsilon: Decimal) -> str | None:
    """e to the ε, rounded up so that it never promises too much. None once it promises little."""
    if epsilon > 10:
        return None
    factor = max(epsilon.exp(), Decimal("1.001"))
    return f"{Context(prec=3, rounding=ROUND_CEILING).plus(factor).normalize():,f}"


def day(value: date) -> str:
    return f"{value.day} {value:%b %Y}"


def moment(value: datetime) -> str:
    return f"{day(value)}, {value:%H:%M:%S}"


def count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


FILTERS: dict[str, Callable[..., Any]] = {
    "amount": amount,
    "count": count,
    "day": day,
    "exact": amounts.show,
    "moment": moment,
    "odds": odds,
    "rough": "{:,.6g}".format,
    "thousands": "{:,}".format,
}
