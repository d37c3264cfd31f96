"""Turns a request into a query that is ready to charge and run, from public inputs alone."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from tightlip import FunctionError, QueryRejected, wire
from tightlip_server import datasets
from tightlip_server.evaluation.batch import OutOfTime
from tightlip_server.evaluation.cluster import Cluster
from tightlip_server.mechanisms import WAYS, Way, histogram, subsample
from tightlip_server.mechanisms.base import Context, Ints, Question, Route, Unfit
from tightlip_server.mechanisms.units import settle
from tightlip_server.queries import planner
from tightlip_server.queries.evaluator import Sandboxed
from tightlip_server.queries.rehearsal import (
    Rehearsal,
    read_trace,
    rehearse,
    require_numbers,
    trial_points,
    values_of,
)
from tightlip_server.queries.subject import Subject
from tightlip_server.sandbox import Sandbox
from tightlip_server.settings import Settings

Request = wire.QueryRequest | wire.RowsRequest

_TRIAL_BLOCKS = 8


@dataclass(frozen=True)
class Prepared:
    """A planned query. Nothing in it came from private data."""

    request: Request
    rehearsal: Rehearsal
    plan: wire.Plan
    route: Route
    evaluator: Sandboxed
    read: Callable[[datasets.Private], Any]
    read_seconds: float
    warnings: tuple[str, ...] = ()

    def run(self, data: datasets.Private) -> wire.Answer:
        context = Context(self.evaluator, partial(self.read, data), self.read_seconds)
        release = self.route.run(context)
        return wire.Answer(
            value=release.value,
            interval=release.interval,
            mechanism=self.plan.mechanism,
            evaluation=self.plan.evaluation,
            epsilon=self.plan.epsilon,
            warnings=[*self.warnings, *release.warnings],
        )


@dataclass(frozen=True)
class Preparer:
    """Plans queries. Given an earlier `rehearsal`, it does not try the function again."""

    settings: Settings
    sandbox: Sandbox
    cluster: Cluster | None = None

    def prepare(
        self,
        request: Request,
        subject: Subject,
        trusted: bool,
        rehearsal: Rehearsal | None = None,
        explain: bool = False,
    ) -> Prepared:
        if isinstance(request, wire.RowsRequest):
            return self._rows(request, subject, rehearsal)
        return self._counts(request, subject, trusted, rehearsal, explain)

    def _counts(
        self,
        request: wire.QueryRequest,
        subject: Subject,
        trusted: bool,
        rehearsal: Rehearsal | None,
        explain: bool,
    ) -> Prepared:
        view, ways = datasets.count_view(subject.schema, request), planner.wanted(request)
        weighed = WAYS if explain else ways
        points = trial_points(subject.dummy.count(view), view.max_count)
        if rehearsal is None:
            trace = any(way.evaluation == "traced" for way in weighed)
            rehearsal = rehearse(self.sandbox, request.function, view.shape, points, trace)
        evaluator = Sandboxed(
            self.sandbox, request.function, view.shape, rehearsal.trial, self.cluster
        )
        question = self._question(request, view, evaluator, rehearsal, points)

        options: list[planner.Option] = []
        for way in weighed:
            # The simulation may stop as soon as the histogram has lost, unless it is to be shown.
            errors = [option.route.error for option in options if option.route and not explain]
            enough = planner.CLOSE * min(errors, default=math.inf)
            simulate = partial(self._simulate, question, evaluator, points[0], enough)
            options.append(
                planner.weigh(way, replace(question, histogram_error=simulate), request, trusted)
            )
        choice = planner.choose(option for option in options if option.way in ways)
        if choice is None:
            if explain:
                raise planner.refusal(ways, options)
            return self._counts(request, subject, trusted, None, explain=True)

        way, route = choice
        plan = _describe(way.mechanism, way.evaluation, request, route)
        plan.alternatives = [option.describe() for option in options if option.way is not way]
        if question.trace is None and way.evaluation != "traced":
            plan.notes.append(f"Not traced: {question.untraced}")
        warnings = _steepness(way, question, rehearsal)
        plan.notes.extend(warnings)
        seconds = view.seconds(subject.capacity)
        return Prepared(
            request, rehearsal, plan, route, evaluator, lambda d: d.count(view), seconds, warnings
        )

    def _question(
        self,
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
            machine=evaluator.machine(self.settings, request.max_lookups, request.max_seconds),
            lipschitz=request.lipschitz,
            gamma=request.gamma,
            bounds=request.bounds,
            anchor=float(finite[len(finite) // 2]),
            trace=None if isinstance(trace, str) else trace,
            untraced=trace if isinstance(trace, str) else "",
        )

    def _simulate(
        self, question: Question, evaluator: Sandboxed, dummy: Ints, enough: float
    ) -> float:
        trace = question.trace
        per_point = trace.seconds(8) / 8 if trace else question.machine.seconds_per_lookup
        draws = max(2, min(200, 4096 // question.cells, int(0.05 / max(per_point, 1e-9))))
        if trace:
            return histogram.simulate(question, dummy, trace.evaluate, draws, enough)
        limit = self.settings.trial_seconds
        with suppress(OutOfTime, FunctionError), evaluator.lookups(limit) as evaluate:
            return histogram.simulate(question, dummy, evaluate, draws, enough)
        # The function is too slow to simulate, so suppose that every cell counts in full.
        return question.laplace_error(question.claim) * question.cells

    def _rows(
        self, request: wire.RowsRequest, subject: Subject, rehearsal: Rehearsal | None
    ) -> Prepared:
        view = datasets.row_view(subject.schema, request.columns, request.where)
        several = isinstance(request.bounds, list)
        bounds = request.bounds if isinstance(request.bounds, list) else [request.bounds]
        epsilon = Fraction(request.epsilon)
        blocks = request.blocks or subsample.count_blocks(epsilon, len(bounds))
        if rehearsal is None:
            # Dummy rows are not filtered, since a narrow `where` could leave too few to try on.
            rows = subject.dummy.rows(datasets.row_view(subject.schema, request.columns, None))
            size = max(60, len(next(iter(rows.values()))) // blocks)
            frames = [
                {name: column[i::_TRIAL_BLOCKS][:size] for name, column in rows.items()}
                for i in range(_TRIAL_BLOCKS)
            ]
            with self.sandbox.load(request.function, ()) as worker:
                trial = worker.trial_rows(frames, len(bounds) if several else None)
            rehearsal = Rehearsal(trial, "functions of rows are not traced")
        values = values_of(rehearsal.trial).reshape(-1, len(bounds))
        require_numbers(values)
        evaluator = Sandboxed(self.sandbox, request.function, (), rehearsal.trial)
        question = subsample.RowsQuestion(
            epsilon=epsilon,
            bounds=bounds,
            several=several,
            machine=evaluator.machine(self.settings, None, request.max_seconds),
            blocks=blocks,
            block_bytes=view.block_bytes(subject.capacity, blocks),
            spreads=[float(settle(values[:, i], b).std()) for i, b in enumerate(bounds)],
        )
        try:
            route = subsample.plan(question)
        except Unfit as reason:
            raise QueryRejected(f"No plan fits, and nothing was charged: {reason}.") from None
        plan = _describe("subsample", "isolated", request, route)
        seconds = view.seconds(subject.capacity, blocks)
        return Prepared(
            request, rehearsal, plan, route, evaluator, lambda d: d.blocks(view, blocks), seconds
        )


def _describe(mechanism: str, evaluation: str, request: Request, route: Route) -> wire.Plan:
    return wire.Plan(
        mechanism=mechanism,
        evaluation=evaluation,
        epsilon=request.epsilon,
        lookups=route.lookups,
        seconds=route.seconds,
        error=route.error,
        lipschitz=route.lipschitz,
        notes=list(route.notes),
    )


def _steepness(way: Way, question: Question, rehearsal: Rehearsal) -> tuple[str, ...]:
    """Filters that work near x must keep their repairs secret, but the trial is public."""
    if not way.needs_claim or way.evaluation == "region":
        return ()
    values = settle(values_of(rehearsal.trial), question.bounds)
    step = float(np.abs(values[1:] - values[0]).max())
    if step <= question.claim * (1 + 1e-6):
        return ()
    return (
        f"The function is steeper than claimed: on dummy data one step changed it by {step:.7g}, "
        f"not {question.claim:.7g}. The filter flattens it, so the answer may be far off.",
    )
