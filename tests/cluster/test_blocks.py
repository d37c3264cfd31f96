"""The bookkeeping of a box, with no cluster."""

import math
import time

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tightlip_server.evaluation.cluster.blocks import BLOCK_SECONDS, Blocks
from tightlip_server.sandbox import Trial


def blocks_of(size, each, cores=4):
    return Blocks(size, Trial(values=[], seconds_per_lookup=each), cores, time_limit=10)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 500), st.randoms(use_true_random=False))
def test_each_point_ends_with_its_own_value_or_in_a_gap(size, random):
    blocks, held, returned = blocks_of(size, 0.02), [], set()
    for _ in range(40):
        if block := blocks.take():
            assert not set(block) & returned.union(*held)
            held.append(block)
        if held and random.random() < 0.7:
            block = held.pop(random.randrange(len(held)))
            part = block[: random.choice([0, len(block) // 2, len(block)])]
            blocks.give(block, np.array(part, float), again=random.random() < 0.7)
            returned |= set(part)
    values, gaps = blocks.result()
    assert {i for gap in gaps for i in gap} == set(range(size)) - returned
    expected = [i if i in returned else math.nan for i in range(size)]
    np.testing.assert_array_equal(values, expected)


def test_blocks_are_short_and_follow_the_measured_speed():
    blocks = blocks_of(10**6, 0.001)
    first = blocks.take()
    assert len(first) == BLOCK_SECONDS / 0.001
    blocks.give(first, np.zeros(8), seconds=1.0)
    assert len(blocks.take()) == BLOCK_SECONDS * 8


def test_the_server_stops_waiting_for_an_overdue_block_and_it_cannot_change_the_result():
    blocks = Blocks(1, Trial(values=[], seconds_per_lookup=1), 1, time_limit=0.02)
    late = blocks.take()
    assert blocks.take_for_server(1, time.monotonic() + 10_000) is None
    values, gaps = blocks.result()
    blocks.give(late, np.ones(1))
    assert gaps == [late] and np.isnan(values).all()
