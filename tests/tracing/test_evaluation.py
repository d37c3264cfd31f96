"""A point's value depends on that point alone, and evaluation is quiet and small."""

import tracemalloc
import warnings

import numpy as np
import pytest

from tests.tracing.generators import raw_record
from tests.tracing.support import constant, grid, node, program, trace_of
from tightlip_server.tracing import cost, decode, kernels
from tightlip_worker.tracer.format import Op


def assert_same_bits_in_any_batch(trace, points):
    together = trace.evaluate(points)
    for size in (1, 2, 7):
        apart = [trace.evaluate(points[i : i + size]) for i in range(0, len(points), size)]
        assert np.concatenate(apart).tobytes() == together.tobytes()
    assert trace.evaluate(points[::-1])[::-1].tobytes() == together.tobytes()


@pytest.mark.parametrize(
    "source",
    [
        "(x / 7).sum()",
        "np.cumsum(x * 0.1)[-1]",
        "x @ np.linspace(0, 1, 50)",
        "np.linalg.norm(x / 3)",
        "x[0] ** (x[1] % 4 / 2)",
        *(f"np.{name}(x[0] / 97)" for name in ("log", "log2", "log10", "log1p", "exp", "tanh")),
    ],
)
def test_rounding_does_not_depend_on_the_batch(source):
    points = np.random.default_rng(0).integers(0, 500, (300, 50))
    assert_same_bits_in_any_batch(trace_of(source, (50,)), points)


def test_no_random_record_depends_on_the_batch():
    for seed in range(400):
        assert_same_bits_in_any_batch(decode(raw_record(seed, 2), (2,), 3), grid(2, 3))


def test_the_sign_of_zero_has_no_effect():
    # A table holds only 0.0, so it would say nothing of a point that told -0.0 apart.
    for op, operands in ((Op.DIVIDE, (2, 1)), (Op.POWER, (1, 2))):
        results = []
        for zero in (0.0, -0.0):
            nodes = constant(zero), constant(-1), node(op, *operands), node(Op.TANH, 3)
            results.append(decode(program(1, *nodes), (1,), 1).evaluate(np.array([[0]]))[0])
        assert results[0] == results[1]


def test_a_failed_point_is_nan_and_raises_no_warning():
    trace = trace_of("np.log(x[0]) + x[0] / x[1]", (2,))
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        values = trace.evaluate(np.array([[0, 1], [1, 0], [0, 0], [1, 1]]))
    np.testing.assert_array_equal(values, [np.nan, np.nan, np.nan, 1])


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.uint16, np.int64])
def test_any_integer_type_gives_the_same_values(dtype):
    assert trace_of("(x[0] - x[1]) * 100", (2,)).evaluate(np.array([[1, 100]], dtype)) == -9900


def test_no_points_give_no_values():
    assert trace_of("x.sum()", (2,)).evaluate(np.empty((0, 2), int)).shape == (0,)


def test_memory_does_not_grow_with_the_batch():
    points = np.random.default_rng(0).integers(0, 9, (50_000, 20), np.int8)
    trace = trace_of("np.abs(x[:, None] - x).max()", (20,))
    tracemalloc.start()
    try:
        values = trace.evaluate(points)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(values, np.ptp(points, axis=1))


def test_the_time_bound_charges_for_what_a_hostile_trace_can_make_slow():
    def seconds(source, count=1000):
        return trace_of(source, (1000,)).seconds(count)

    assert seconds("(x * 1e-310 * 3).sum()") > 5 * seconds("(x * 0.7 / 3).sum()")
    assert seconds("np.sort(x)[3]") > 5 * seconds("x[3]")
    assert seconds("x.sum()", 0) < seconds("x.sum()", 1) < seconds("x.sum()", 2)


def test_no_node_that_is_charged_as_fast_meets_a_subnormal_number():
    met = 0
    for seed in range(1, 4000, 2):
        nodes = decode(raw_record(seed, 2), (2,), 3).nodes
        values = [grid(2, 3).T.astype(float)]
        with np.errstate(all="ignore"):
            for each in nodes[1:]:
                values.append(kernels.run(each, [values[i] for i in each.operands], 16))
        for value, grain in zip(values, cost.grains(nodes), strict=True):
            sizes = np.abs(value[value != 0])
            assert not (sizes < grain).any()
            met += (sizes < np.finfo(float).tiny).any()
    assert met > 50
