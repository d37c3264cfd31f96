"""`certified`: the Laplace mechanism, with a constant that the server proves from the trace.

No client code runs near x. One person moves the traced value by at most the proved constant for
each of their rows, and never by more than the width of the bounds, so the release is ε-DP.
"""

import math

from tightlip_server import noise
from tightlip_server.mechanisms.parts.base import (
    MISS,
    Context,
    Ints,
    Question,
    Release,
    Route,
    Unfit,
)
from tightlip_server.mechanisms.parts.units import STEP, Units
from tightlip_server.tracing import Unprovable, certify

# `Units.encode` rounds twice in floating point, which moves each of two values by under one unit.
SENSITIVITY = STEP + 2


def plan(question: Question) -> Route:
    trace = question.require_trace()
    width = question.bounds[1] - question.bounds[0] if question.bounds else math.inf
    try:
        proved = certify(trace)
    except Unprovable as reason:
        if not question.bounds:
            raise Unfit(str(reason)) from None
        proved = math.inf
    per_person = min(proved * question.rows_per_person, width)
    if per_person > 1e150:
        raise Unfit(f"the proved constant, {proved:.3g}, is too large to use; give bounds")
    units = Units.of(question, max(math.nextafter(per_person, math.inf), 1e-100))
    seconds = trace.seconds(1) + noise.REHEARSED_SECONDS

    def run(context: Context[Ints]) -> Release:
        noise.rehearse_laplace(SENSITIVITY, question.epsilon)
        with context.private(seconds) as x:
            value = int(units.encode(trace.evaluate(x[None]))[0])
            noisy = noise.laplace(value, SENSITIVITY, question.epsilon)
        return units.release(noisy, noise.margin(noise.scale(SENSITIVITY, question.epsilon), MISS))

    constant = per_person / question.rows_per_person
    note = (
        f"Proved: one row changes the result by at most {proved:.6g}."
        if per_person < width
        else "The width of the bounds limits what one person can change."
    )
    return Route(1, seconds, question.laplace_error(constant), run, constant, (note,))
