"""How tight the proved constants are, what a proof costs, and whether `Trace.seconds` holds.

True constants come from brute force on small grids. All times are CPU time on one core.
"""

import time
import tracemalloc

import numpy as np

from tests.tracing.generators import expression
from tests.tracing.support import constant, function, node, program, steepest, trace_of
from tightlip_server.tracing import certify, decode
from tightlip_worker.tracer import format, record
from tightlip_worker.tracer.format import COLUMNWISE, ELEMENTWISE, Op

EXPRESSIONS = 3000
MAX_COUNT = 32767
# Each on a table of two rows.
QUESTIONS = [
    "x[1, 0]",
    "x.max()",
    "np.sort(x, axis=None)[-5:].sum()",
    "np.abs(x[0] - x[1]).sum()",
    "np.minimum(x, 1).sum()",
    "np.median(x)",
    "x.mean()",
    "x[x > 2].sum()",
    "np.abs(np.cumsum(x[0] - x[1])).max()",
    "np.linalg.norm(x)",
    "np.abs(x - x.mean()).sum()",
    "x.std()",
    "x.var()",
    "x[0].sum() / (x.sum() + 1)",
]


def cpu(work, *args, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*args)
        times.append(time.process_time() - start)
    return float(np.median(times))


def table(title, *columns):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def whole_query(source, shape):
    trace = decode(record(function(source), shape), shape, MAX_COUNT)
    certify(trace)
    trace.evaluate(np.ones((1, trace.cells), np.int64))


def questions():
    table(
        "Common questions",
        *("Function", "Proved / true, 6 cells", "Record, prove and evaluate, 3,840 cells"),
        *("Over the time on 4 cells", "2¹⁸ cells"),
    )
    for source in QUESTIONS:
        trace = trace_of(source, (2, 3), 4)
        small, medium = (cpu(whole_query, source, (2, n), repeats=3) for n in (2, 1920))
        large = cpu(whole_query, source, (2, 2**17))
        print(
            f"| `{source}` | {certify(trace) / steepest(trace):.2f} | {medium * 1e3:.1f} ms "
            f"| {medium / small:.1f} | {large * 1e3:.0f} ms |"
        )


def random_expressions():
    ratios = []
    for seed in range(EXPRESSIONS):
        trace = trace_of(expression(seed), (4,), 3)
        # A function that is constant but for rounding has no ratio to speak of.
        if (true := steepest(trace)) > 1e-9:
            ratios.append(certify(trace) / true)
    table(
        f"Proved / true on {len(ratios):,} random expressions",
        *("Least (must be 1 or more)", "Within 1%", "Median", "90th percentile", "99th"),
    )
    least, median, high, highest = np.percentile(ratios, [0, 50, 90, 99])
    share = np.mean(np.array(ratios) <= 1.01)
    print(f"| {least:.2f} | {share:.0%} | {median:.2f} | {high:.2f} | {highest:.2f} |")


def million_points():
    points = np.random.default_rng(0).integers(0, 100, (10**6, 20), np.int8)
    table("A million points, 20 cells", "Function", "Time", "Bound", "Over a bare loop")
    for source in ("np.abs(x[:10] - x[10:]).sum()", "np.sort(x)[-5:].sum()", "x.std()"):
        trace, f = trace_of(source, (20,)), function(source)
        loop = 100 * cpu(lambda f=f: [f(x) for x in points[: 10**4].astype(np.int64)])
        taken = cpu(trace.evaluate, points)
        print(f"| `{source}` | {taken:.2f} s | {trace.seconds(10**6):.1f} s | {taken / loop:.3f} |")


def hostile_record(op, cells, scale, rows):
    """Eight uses of `op` on the counts times `scale`. Unused results are evaluated all the same."""
    nodes = [constant(scale), node(Op.MULTIPLY, 0, 1), constant(1.3)]
    if op is Op.GATHER:
        use = node(op, 2, payload=np.random.default_rng(0).permutation(cells))
    elif op in COLUMNWISE:
        use = node(op, 2, rows=rows)
    else:
        use = node(op, *{Op.WHERE: (0, 2, 3)}.get(op, (2,) if op >= Op.ABS else (2, 3)))
    return program(cells, *nodes, *[use] * 8, node(Op.GATHER, 0, payload=[0]))


def time_bound():
    table("Hostile traces", "Operation", "Worst time / `Trace.seconds` (target: under 0.5)")
    rng = np.random.default_rng(0)
    for op in [Op.GATHER, *sorted(COLUMNWISE | ELEMENTWISE)]:
        worst = 0.0
        for cells, count in ((2, 1), (4, 2**13), (3840, 1), (2**18, 1)):
            ramp = np.arange(cells)
            patterns = [rng.integers(0, 2, (count, cells)), rng.integers(0, 999, (count, cells))]
            if op is Op.SORT:
                patterns += [np.tile(p, (count, 1)) for p in (np.minimum(ramp, ramp[::-1]), ramp)]
            for scale in (1.0, -1.0, 1e-311, 1e-160, 1e305):
                for rows in {2, cells} if op in COLUMNWISE else {0}:
                    trace = decode(hostile_record(op, cells, scale, rows), (cells,), MAX_COUNT)
                    for points in patterns:
                        taken = cpu(trace.evaluate, points, repeats=1 if cells > 3840 else 3)
                        worst = max(worst, taken / trace.seconds(count))
        print(f"| {op.name.lower()} | {worst:.2f} |")


def proof_cost():
    def deep(x, steps):
        y = x * np.linspace(1e-160, 2e-160, len(x))
        for _ in range(steps):
            y = np.maximum(y * y[::-1], y / 3)
        return (y > 0).sum()

    table("The costliest proofs found", "Trace", "Time", "Memory")
    for name, f, cells in (
        ("the most operations", lambda x: deep(x, format.MAX_NODES // 4 - 2), 4),
        ("the most elements", lambda x: deep(x, 6), 2**18),
        ("a pass for every cell", lambda x: deep(x, 3), 1800),
        ("a loop over cells", lambda x: sum(v * (v > 5) for v in x), 3840),
    ):
        trace = trace_of(f, (cells,))
        taken = cpu(certify, trace)
        tracemalloc.start()
        certify(trace)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {name} | {taken:.1f} s | {peak / 2**20:.0f} MB |")


if __name__ == "__main__":
    questions()
    random_expressions()
    million_points()
    time_bound()
    proof_cost()
