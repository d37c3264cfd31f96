"""Checks on the names and amounts that an operator types."""

import unicodedata
from decimal import Decimal

from pydantic import TypeAdapter, ValidationError

from tightlip import wire
from tightlip_server.errors import OperatorError
from tightlip_server.store.values import storable

MAX_NAME = 64

Amount = Decimal | str | float

_EPSILON: TypeAdapter[Decimal] = TypeAdapter(wire.Epsilon)


def lookup(name: str) -> str:
    """The form under which any text may be looked up as a name, and quoted in a message."""
    return unicodedata.normalize("NFC", storable(name[: 4 * MAX_NAME]))


def new_name(kind: str, name: str) -> str:
    """Names appear in URLs, terminals and spreadsheets, so they hold nothing special there."""
    name = lookup(name)
    marks = "._-" if kind == "dataset" else "._-@' "
    plain = all(c in marks or unicodedata.category(c)[0] in "LMN" for c in name)
    if not (plain and name[:1].isalnum() and len(name) <= MAX_NAME and name == name.strip()):
        others = "and . _ -" if kind == "dataset" else "inner spaces, and . _ - @ '"
        raise OperatorError(
            f"{name!r:.80} cannot name this {kind}. A name starts with a letter or digit and has "
            f"up to {MAX_NAME} characters: letters, digits, {others}"
        )
    return name


def epsilon(given: Amount) -> Decimal:
    try:
        return _EPSILON.validate_python(given)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise OperatorError(f"Epsilon {cause}.") from None
