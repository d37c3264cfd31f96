"""Plans a function of counts."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from tightlip import FunctionError, wire
from tightlip_server import datasets
from tightlip_server.evaluation.batch import OutOfTime
from tightlip_server.mechanisms import WAYS, histogram
from tightlip_server.mechanisms.parts.base import Ints, Question
from tightlip_server.mechanisms.parts.units import settle
from tightlip_server.queries.evaluator import Facilities, Sandboxed
from tightlip_server.queries.planning import choice
from tightlip_server.queries.planning.prepared import Prepared, describe
from tightlip_server.queries.rehearsal import (
    Rehearsal,
    read_trace,
    rehearse,
    trial_points,
    values_of,
)
from tightlip_server.queries.subject import Subject


def prepare(
    facilities: Facilities,
    request: wire.QueryRequest,
    subject: Subject,
    trusted: bool,
    rehearsal: Rehearsal | None,
    explain: bool,
) -> Prepared:
    view, ways = datasets.count_view(subject.schema, request), choice.wanted(request)
    weighed = WAYS if explain else ways
    points = trial_points(subject.dummy.count(view), view.max_count)
    if rehearsal is None:
        trace = any(way.evaluation == "traced" for way in weighed)
        rehearsal = rehearse(facilities.sandbox, request.function, view.shape, points, trace)
    evaluator = Sandboxed(facilities, request.function, view.shape, rehearsal.trial)
    question = _question(request, view, evaluator, rehearsal, points)

    steepness = _steepness(question, rehearsal)
    options: list[choice.Option] = []
    for way in weighed:
        # The simulation may stop as soon as the histogram has lost, unless it is to be shown.
        errors = [option.route.error for option in options if option.route and not explain]
        enough = choice.CLOSE * min(errors, default=math.inf)
        simulate = partial(_simulate, question, evaluator, points[0], enough)
        posed = replace(question, histogram_error=simulate)
        options.append(choice.weigh(way, posed, request, trusted, disproved=bool(steepness)))
    chosen = choice.choose(option for option in options if option.way in ways)
    if chosen is None:
        if explain:
            raise choice.refusal(ways, options)
        return prepare(facilities, request, subject, trusted, None, explain=True)

    way, route = chosen
    plan = describe(way.mechanism, way.evaluation, request, route)
    plan.alternatives = [option.describe() for option in options if option.way is not way]
    if question.trace is None and way.evaluation != "traced":
        plan.notes.append(f"Not traced: {question.untraced}")
    warnings = steepness if way.repairs_in_secret else ()
    plan.notes.extend(warnings)
    seconds = view.seconds(subject.capacity)
    return Prepared(
        request, rehearsal, plan, route, evaluator, lambda d: d.count(view), seconds, warnings
    )


def _question(
    request: wire.QueryRequest,
    view: datasets.CountView,
    evaluator: Sandboxed,
    rehearsal: Rehearsal,
    points: Ints,
) -> Question:
    values = values_of(rehearsal.trial)
    finite = np.sort(values[np.isfinite(values)])
    trace = read_trace(rehearsal, view.shape, view.max_count, points)
    return Question(
        cells=view.cells,
        max_count=view.max_count,
        rows_per_person=view.rows_per_person,
        epsilon=Fraction(request.epsilon),
        machine=evaluator.machine(request.max_lookups, request.max_seconds),
        lipschitz=request.lipschitz,
        gamma=request.gamma,
        bounds=request.bounds,
        anchor=float(finite[len(finite) // 2]),
        trace=None if isinstance(trace, str) else trace,
        untraced=trace if isinstance(trace, str) else "",
    )


def _simulate(question: Question, evaluator: Sandboxed, dummy: Ints, enough: float) -> float:
    trace = question.trace
    per_point = trace.seconds(8) / 8 if trace else question.machine.seconds_per_lookup
    draws = max(2, min(200, 4096 // question.cells, int(0.05 / max(per_point, 1e-9))))
    if trace:
        return histogram.simulate(question, dummy, trace.evaluate, draws, enough)
    limit = evaluator.facilities.settings.trial_seconds
    with suppress(OutOfTime, FunctionError), evaluator.lookups(limit) as evaluate:
        return histogram.simulate(question, dummy, evaluate, draws, enough)
    # The function is too slow to simulate, so suppose that every cell counts in full.
    return question.laplace_error(question.claim) * question.cells


def _steepness(question: Question, rehearsal: Rehearsal) -> tuple[str, ...]:
    """A warning, if the claim fails in the trial, which is public."""
    values = settle(values_of(rehearsal.trial), question.bounds)
    step = float(np.abs(values[1:] - values[0]).max())
    if step <= question.claim * (1 + 1e-6):
        return ()
    return (
        f"The function is steeper than claimed: on dummy data one step changed it by {step:.7g}, "
        f"not {question.claim:.7g}. After the filter, the answer may be far too high or low.",
    )
