"""Chooses how to answer a question. It sees public inputs only."""

from collections.abc import Iterable
from dataclasses import dataclass

from tightlip import QueryRejected, wire
from tightlip_server.mechanisms import WAYS, Way
from tightlip_server.mechanisms.parts.base import Question, Route, Unfit

CLOSE = 1.05
"""Plans whose predicted errors are within this ratio count as equally good."""
QUICK_SECONDS = 0.5
"""Plans that take less than this count as equally cheap."""

_UNTRUSTED = "the local evaluation is only for clients that the operator has marked as trusted"
_UNNAMED = 'it runs only if the query says evaluation="local"'
_UNCLAIMED = "it needs a claim, such as lipschitz=1"
_DISPROVED = "the claim fails on the dummy data, so this filter's answer could be far off"


@dataclass(frozen=True)
class Option:
    """A way, with its route or the reason why it has none."""

    way: Way
    route: Route | None
    reason: str | None = None

    def describe(self) -> wire.Alternative:
        route = self.route
        return wire.Alternative(
            mechanism=self.way.mechanism,
            evaluation=self.way.evaluation,
            lookups=route.lookups if route else None,
            seconds=route.seconds if route else None,
            error=route.error if route else None,
            reason=self.reason,
        )


def wanted(request: wire.QueryRequest) -> list[Way]:
    """The ways that the query's `mechanism` and `evaluation` allow."""
    if request.mechanism == "subsample":
        raise QueryRejected("subsample takes a function of rows. Send it with query_rows().")
    named = [way for way in WAYS if request.mechanism in ("auto", way.mechanism)]
    ways = [way for way in named if request.evaluation in (None, way.evaluation)]
    if not ways:
        raise QueryRejected(
            f"{request.mechanism} does not run in the {request.evaluation} evaluation. "
            f"It runs in: {', '.join(way.evaluation for way in named)}."
        )
    return ways


def weigh(
    way: Way, question: Question, request: wire.QueryRequest, trusted: bool, disproved: bool
) -> Option:
    """`disproved` says that the claim has already failed on public points."""
    if way.evaluation == "local" and not (trusted and request.evaluation == "local"):
        return Option(way, None, _UNNAMED if trusted else _UNTRUSTED)
    # With a guessed constant, a filter could flatten the function into a precise, wrong answer.
    if way.needs_claim and request.lipschitz is None and request.mechanism == "auto":
        return Option(way, None, _UNCLAIMED)
    unnamed = request.mechanism == "auto" and request.evaluation is None
    if disproved and way.repairs_in_secret and unnamed:
        return Option(way, None, _DISPROVED)
    try:
        route = way.plan(question)
    except Unfit as reason:
        return Option(way, None, str(reason))
    limit = question.machine.max_seconds
    # A local run that reaches the limit fails and is charged, so its estimate needs slack.
    needed = route.seconds * (2 if way.evaluation == "local" else 1)
    if needed > limit:
        return Option(way, None, f"it needs {needed:,.3g} s and the limit is {limit:g} s")
    return Option(way, route)


def choose(options: Iterable[Option]) -> tuple[Way, Route] | None:
    """The cheapest of the plans whose error is close to the least."""
    fitting = [(option.way, option.route) for option in options if option.route]
    if not fitting:
        return None
    least = min(route.error for _, route in fitting)
    close = [(way, route) for way, route in fitting if route.error <= CLOSE * least]
    return min(close, key=lambda pair: max(pair[1].seconds, QUICK_SECONDS))


def refusal(ways: list[Way], options: list[Option]) -> QueryRejected:
    """Say why none of `ways` fits, and which of all the options would."""
    reasons: dict[str, list[str]] = {}
    for option in options:
        if option.way in ways and option.reason:
            name = f"{option.way.mechanism} ({option.way.evaluation})"
            reasons.setdefault(option.reason.rstrip("."), []).append(name)
    lines = [f"- {', '.join(names)}: {reason}." for reason, names in reasons.items()]
    fits = [
        f'mechanism="{option.way.mechanism}", evaluation="{option.way.evaluation}" '
        f"(predicted error {option.route.error:.3g})"
        for option in options
        if option.route
    ]
    advice = f"These would fit: {'; '.join(fits)}." if fits else "All plans need more max_seconds."
    return QueryRejected("\n".join(["No plan fits, and nothing was charged.", *lines, advice]))
