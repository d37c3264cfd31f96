"""Turns a request into a query that is ready to charge and run, from public inputs alone."""

from collections.abc import Iterator
from dataclasses import replace

from tightlip import QueryRejected, wire
from tightlip_server.datasets.text import quote, spell
from tightlip_server.queries.evaluator import Facilities
from tightlip_server.queries.planning import counts, rows
from tightlip_server.queries.planning.prepared import Prepared, Request
from tightlip_server.queries.rehearsal import Rehearsal
from tightlip_server.queries.subject import Subject

__all__ = ["Prepared", "Request", "prepare"]


def prepare(
    facilities: Facilities,
    request: Request,
    subject: Subject,
    trusted: bool,
    rehearsal: Rehearsal | None = None,
    explain: bool = False,
) -> Prepared:
    """Given an earlier `rehearsal`, the function is not tried again.

    With `explain`, the plan weighs every alternative, and not only those that could be chosen.
    """
    least = facilities.settings.min_epsilon
    if request.epsilon < least:
        raise QueryRejected(f"epsilon: this server takes no query below {least}.")
    if isinstance(request, wire.RowsRequest):
        prepared = rows.prepare(facilities, request, subject, rehearsal)
    else:
        prepared = counts.prepare(facilities, request, subject, trusted, rehearsal, explain)
    doubts = tuple(_mistaken_ranges(request, subject.schema))
    prepared.plan.notes.extend(doubts)
    return replace(prepared, warnings=prepared.warnings + doubts)


def _mistaken_ranges(request: Request, schema: wire.Schema) -> Iterator[str]:
    for name, kept in (request.where or {}).items():
        if schema.columns[name].bounds and len(kept) == 2 and float(kept[1]) - float(kept[0]) > 1:
            yield (
                f"where keeps the rows whose {quote(name)} is exactly {spell(kept[0])} or "
                f"{spell(kept[1])}, and none between. For a range, use `by` with `bins`."
            )
