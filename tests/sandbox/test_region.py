import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sandbox.helpers import QUICK, source
from tightlip_server.evaluation import region
from tightlip_server.evaluation.batch import Lookups, OutOfTime
from tightlip_server.evaluation.region import Box, tabulate

SQUARE = Box((0, 0), (100, 100))
TABLE = np.arange(10_000.0).reshape(100, 100)


def faulty(condition, fault):
    return source(
        f"import ctypes, os, time\ndef f(x):\n if {condition}: {fault}\n return 100 * x[0] + x[1]"
    )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 250, 65_530, 2**40]), st.sampled_from([1, 2, 7, 24])),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([0, 300, 9000]),
    st.data(),
)
def test_points_are_numbered_as_itertools_does(axes, fixed, data):
    low, sides = zip(*axes, *[(0, 1)] * fixed, strict=True)
    expected = list(itertools.product(*(range(a, a + n) for a, n in axes)))
    start = data.draw(st.integers(0, len(expected) - 1))
    stop = data.draw(st.integers(start + 1, min(start + 200, len(expected))))
    points = region.numbering(Box(low, sides))(start, stop)
    assert list(map(tuple, points[:, : len(axes)].tolist())) == expected[start:stop]
    assert points.shape[1] == len(low)
    assert not points[:, len(axes) :].any()


def test_a_table_leaves_out_the_axes_of_side_one(either):
    function = source("lambda x: x[0, 0] + 1000 * x[0, 1] + x[1, 0] / 8")
    table = tabulate(either, function, (2, 2), Box((5, 3, 0, 0), (300, 1, 8, 1)), QUICK, 60)
    np.testing.assert_array_equal(table, np.arange(3005, 3305)[:, None] + np.arange(8) / 8)


def test_a_box_of_one_point_in_many_dimensions(full):
    box = Box((2,) * 250_000, (1,) * 250_000)
    table = tabulate(full, source("lambda x: x.sum()"), (500, 500), box, QUICK, 60)
    assert (table.shape, table) == ((), 500_000)


def test_both_cores_work_on_a_large_box_and_one_on_a_small(full):
    pid = source("import os, time\nf = lambda x: time.sleep(0.002) or os.getpid()")
    slow = QUICK.model_copy(update={"seconds_per_lookup": 0.002})
    assert len(set(tabulate(full, pid, (1,), Box((0,), (400,)), slow, 60))) == 2
    assert len(set(tabulate(full, pid, (1,), Box((0,), (20,)), QUICK, 60))) == 1


@pytest.mark.parametrize(
    "fault",
    [
        "raise KeyboardInterrupt",
        "return 'text'",
        "return math.inf",
        "return 10**400",
        "bytearray(2**30)",
        "ctypes.string_at(0)",
        "os._exit(0)",
        "os.write(4, bytes(99))",
    ],
)
def test_a_fault_costs_only_its_points(full, fault):
    function = faulty("x[0] in (0, 70, 99) and x[1] in (0, 1, 99)", fault)
    expected = TABLE.copy()
    expected[np.ix_([0, 70, 99], [0, 1, 99])] = math.nan
    np.testing.assert_array_equal(tabulate(full, function, (2,), SQUARE, QUICK, 60), expected)


def test_a_stall_costs_only_its_point(full):
    table = tabulate(full, faulty("x[0] == x[1] == 3", "time.sleep(99)"), (2,), SQUARE, QUICK, 10)
    np.testing.assert_array_equal(table, np.where(TABLE == 303, math.nan, TABLE))


def test_when_time_runs_out_the_rest_is_nan(full):
    table = tabulate(full, faulty("x[0] < 20", "time.sleep(99)"), (2,), SQUARE, QUICK, 2)
    assert np.isnan(table[:20]).all()
    np.testing.assert_array_equal(table[50:], TABLE[50:])


def test_a_function_that_no_longer_loads_gives_nan(full):
    assert np.isnan(tabulate(full, source("1 / 0"), (2,), SQUARE, QUICK, 60)).all()


def test_changing_the_argument_or_reusing_the_result_disturbs_nothing(full):
    text = "out = np.zeros(1)\ndef f(x):\n out[0] = 100 * x[0] + x[1]\n x[:] = -1\n return out"
    np.testing.assert_array_equal(tabulate(full, source(text), (2,), SQUARE, QUICK, 60), TABLE)


def test_lookups_come_back_in_the_callers_order(either):
    points = np.indices((100, 100), np.int16).reshape(2, -1).T
    with Lookups(either, faulty("x[0] == x[1] == 3", "os._exit(0)"), (2,), QUICK, 60) as lookups:
        expected = np.where(TABLE == 303, math.nan, TABLE).ravel()
        for count in (10_000, 0, 1):
            np.testing.assert_array_equal(lookups(points[:count]), expected[:count])


def test_lookups_are_shuffled(full):
    turn = source("import itertools\nn = itertools.count()\nf = lambda x: next(n)")
    with Lookups(full, turn, (1,), QUICK, 60) as lookups:
        turns = lookups(np.arange(30)[:, None]).tolist()
    assert turns != sorted(turns) == list(range(30))


def test_lookups_run_out_of_time(full):
    with (
        Lookups(full, faulty("1", "time.sleep(0.01)"), (2,), QUICK, 0.3) as lookups,
        pytest.raises(OutOfTime),
    ):
        lookups(np.zeros((500, 2), int))
