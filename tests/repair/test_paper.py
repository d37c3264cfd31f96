"""Places where the paper, read literally, breaks a guarantee that `repair` keeps."""

import itertools
import math

import numpy as np
import pytest

from tests.repair.oracles import papers_l1, steepness
from tightlip_filters import repair


def rounds(r, gamma):
    return math.log(r / gamma, 3 / 2) + 1


def test_l1_does_not_stop_at_the_round_count_of_the_privacy_proof():
    r = 4.5
    tables = [np.array(values) for values in itertools.product([0, 1.5, 3, r], repeat=3)]
    # The noise there covers steps of 2.
    assert max(steepness(papers_l1(table, r, rounds(r, 2) + 1e-9)) for table in tables) > 2.9
    assert max(steepness(repair(table, "l1", gamma=1)) for table in tables) <= 2


@pytest.mark.parametrize("r", [3, 10, 1000])
def test_l1_filters_although_the_last_threshold_is_below_gamma(r):
    table, gamma = np.array([0.0, r]), 0.1
    last = math.ceil(rounds(r, gamma))
    literal = table if r * (2 / 3) ** (last - 1) < gamma else papers_l1(table, r, last)
    assert steepness(literal) == r
    assert steepness(repair(table, "l1", gamma=gamma)) <= 1 + gamma


@pytest.mark.parametrize("low", [-1000, 1000])
def test_l0_has_no_floor_at_zero(low):
    # With a floor of 0, the first gets a step of about 1,000, and the second leaves its range.
    for values in ([0, 0, 0, 9, 0, 0], [0, 9]):
        table = low + np.array(values)
        repaired = repair(table, "l0", lipschitz=1)
        assert steepness(repaired) <= 1
        assert low <= repaired.min() <= repaired.max() <= low + 9


def test_l1_leaves_a_nearly_lipschitz_table_that_the_papers_rounds_move():
    ramp, gamma = 1.05 * np.arange(12), 0.1
    r = ramp.max()
    assert not np.array_equal(papers_l1(ramp, r, math.ceil(rounds(r, gamma))), ramp)
    assert np.array_equal(repair(ramp, "l1", gamma=gamma), ramp)
    assert not np.array_equal(repair(ramp, "l1", gamma=0.04), ramp)
