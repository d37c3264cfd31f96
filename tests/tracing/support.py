"""Brute force on small grids, and a way to write records that no tracer would."""

import itertools
import math
import struct
from fractions import Fraction

import numpy as np

from tightlip_server.tracing import decode
from tightlip_worker.tracer import format, record
from tightlip_worker.tracer.format import Op


def function(source):
    return eval(f"lambda x: {source}", {"np": np, "math": math})


def trace_of(f, shape, max_count=32767):
    return decode(record(function(f) if isinstance(f, str) else f, shape), shape, max_count)


def grid(cells, max_count):
    return np.array(list(itertools.product(range(max_count + 1), repeat=cells)))


def steepest(trace, cells=None):
    """The largest step between neighbours on the whole grid, with no rounding of its own."""
    values = trace.evaluate(grid(trace.cells, trace.max_count))
    assert np.isfinite(values).all()
    table = values.reshape((trace.max_count + 1,) * trace.cells)
    rows = [np.moveaxis(table, axis, 0) for axis in cells or range(trace.cells)]
    before = np.concatenate([row[:-1].ravel() for row in rows])
    after = np.concatenate([row[1:].ravel() for row in rows])
    with np.errstate(over="ignore"):
        steps = np.abs(after - before)
    # Rounding is monotone, so the largest real step is among the largest rounded ones.
    worst = steps == steps.max()
    pairs = set(zip(before[worst].tolist(), after[worst].tolist(), strict=True))
    return max(abs(Fraction(a) - Fraction(b)) for a, b in pairs)


def node(op, *operands, rows=0, payload=()):
    head = format.NODE.pack(op, len(operands), rows, len(payload))
    body = np.asarray(payload, "<f8" if op == Op.CONSTANT else "<u4").tobytes()
    return head + struct.pack(f"<{len(operands)}I", *operands) + body


def constant(*values):
    return node(Op.CONSTANT, payload=values)


def program(cells, *nodes):
    return format.HEADER.pack(format.MAGIC, cells, len(nodes)) + b"".join(nodes)
