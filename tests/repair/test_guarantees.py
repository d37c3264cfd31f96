"""The guarantees of `repair_units`, against exact optima and all pairs."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from tests.repair.oracles import (
    fewest_changes,
    least_total_change,
    random_table,
    scores,
    steepness,
)
from tightlip_filters import largest_step, repair_units
from tightlip_filters.whole import diagonals, kernels, l0, matching, scan
from tightlip_filters.whole.steps import lines_along

SHAPES = [(2,), (19,), (5, 5), (2, 11), (3, 1, 7), (3, 3, 3), (2,) * 5]
UNIT = 2**20 + 1

each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
each_norm = pytest.mark.parametrize("norm", ["l0", "l1"])


def cases(shape, count):
    rng = np.random.default_rng(shape)
    for seed in range(count):
        step = int(rng.choice([1, 1, 2, 7, 1000]))
        yield random_table(rng, shape, step), step, seed


@each_shape
def test_l0_changes_at_most_twice_the_minimum_vertex_cover(shape):
    for table, step, seed in cases(shape, 40):
        repaired = repair_units(table, step, "l0", seed=seed)
        assert steepness(repaired) <= step
        assert (repaired != table).sum() <= 2 * fewest_changes(table, step)


@each_shape
def test_l1_moves_at_most_twice_the_optimum_of_the_linear_program(shape):
    for table, step, seed in cases(shape, 60):
        repaired = repair_units(table, step, "l1", 1e-9, seed)
        assert steepness(repaired) <= step
        assert abs(repaired - table).sum() <= 2 * least_total_change(table, step) + 1e-6


@each_norm
@each_shape
def test_entries_in_no_violated_pair_stay_and_all_stay_in_range(shape, norm):
    for table, step, seed in cases(shape, 100):
        violated = scores(table, step) > 0
        innocent = ~(violated | violated.T).any(axis=0).reshape(shape)
        repaired = repair_units(table, step, norm, seed=seed)
        assert (repaired == table)[innocent].all()
        assert table.min() <= repaired.min() <= repaired.max() <= table.max()


@pytest.mark.parametrize("detours", [0, 2])
@pytest.mark.parametrize("shape", [(40,), (9, 13), (5, 4, 6), (2,) * 7], ids=str)
def test_the_search_alone_finds_a_maximal_matching(shape, detours, monkeypatch):
    monkeypatch.setattr(matching, "DETOURS_PER_POINT", detours)
    for table, step, _ in cases(shape, 40):
        violated = scores(table, step) > 0
        if not violated.any():
            continue
        kept = table - table.min()
        matching.match_the_rest(kept, step, list(range(table.ndim)))
        gone = kept.ravel() == kernels.GONE
        assert not violated[~gone][:, ~gone].any()
        assert pairs_up(gone, violated)


def pairs_up(gone, violated):
    among = csr_array((violated | violated.T)[gone][:, gone])
    return gone.sum() % 2 == 0 and (maximum_bipartite_matching(among) >= 0).all()


@pytest.mark.parametrize("shape", [(9, 7), (23, 19), (2, 9, 2, 11), (2,) * 9], ids=str)
def test_scans_match_only_violated_pairs_and_miss_none(shape):
    for table, step, _ in cases(shape, 12):
        violated = scores(table, step) > 0
        kept = table - table.min()
        # Each point is offered as both ends, and one high at a time has budget to try every low.
        for high in range(kept.size):
            lows = np.flatnonzero(kept != kernels.GONE)
            scan.match_by_scan(kept, step, np.array([high]), lows)
        gone = kept.ravel() == kernels.GONE
        assert not violated[~gone][:, ~gone].any()
        assert pairs_up(gone, violated)

        kept = table - table.min()
        scan.match_by_scan(kept, step, np.arange(kept.size), np.arange(kept.size))
        assert pairs_up(kept.ravel() == kernels.GONE, violated)


@pytest.mark.parametrize("shape", [(9, 7), (3, 2, 5, 4), (2,) * 8], ids=str)
def test_diagonals_match_only_violated_pairs_and_miss_none(shape):
    points = np.indices(shape).reshape(len(shape), -1).T
    moves = abs(points[:, None] - points)
    diagonal = (moves.sum(axis=2) == 2) & (moves.max(axis=2) == 1)
    for table, step, _ in cases(shape, 30):
        violated = (scores(table, step) > 0) & diagonal
        kept = (table - table.min()).ravel()
        matched = diagonals._match(kept, np.array(shape), step, np.arange(kept.size))
        gone = kept == kernels.GONE
        assert not violated[~gone][:, ~gone].any()
        assert pairs_up(gone, violated)
        assert gone.sum() == 2 * matched


def test_diagonals_clear_most_of_what_lines_leave_of_noise():
    kept = np.random.default_rng(0).integers(0, 6 * UNIT, (2,) * 14)
    for axis in range(kept.ndim):
        kernels.match_lines(lines_along(kept, axis), UNIT)
    before = (kept != kernels.GONE).sum()
    diagonals.match_diagonals(kept, UNIT)
    assert (kept != kernels.GONE).sum() < before / 2


@pytest.mark.parametrize("stalled", [False, True])
@pytest.mark.parametrize("shape", [(23, 19), (7, 2, 6, 5), (2,) * 9], ids=str)
def test_l0_keeps_its_guarantees_over_many_blocks_and_when_scans_stall(shape, stalled, monkeypatch):
    if stalled:
        monkeypatch.setattr(l0, "match_by_scan", lambda *_: None)
    for table, step, seed in cases(shape, 8):
        repaired = repair_units(table, step, "l0", seed=seed)
        assert steepness(repaired) <= step
        # Violations form a partial order, so by Dilworth's theorem this is the least cover's size.
        fewest = (maximum_bipartite_matching(csr_array(scores(table, step) > 0)) >= 0).sum()
        assert (repaired != table).sum() <= 2 * fewest


def test_a_cliff_is_matched_without_the_slow_search(monkeypatch):
    monkeypatch.delattr(l0, "match_the_rest")
    level = sum(np.indices((12,) * 4))
    assert largest_step(repair_units(44 * (level > 22), 1)) == 1


def test_settling_a_line_equals_moving_one_unit_at_a_time():
    rng = np.random.default_rng(0)
    for _ in range(300):
        step, sign = int(rng.integers(1, 4)), int(rng.choice([1, -1]))
        line = rng.integers(0, 25, rng.integers(1, 12))
        expected = sign * line
        while len(drops := np.flatnonzero(-np.diff(expected) > step)):
            i = rng.choice(drops)
            expected[i : i + 2] += (-1, 1)
        kernels.settle(line.reshape(1, -1, 1), step, sign)
        assert line.tolist() == (sign * expected).tolist()


@each_norm
@pytest.mark.parametrize("step", [1, UNIT, 2**45, 2**52 - 1])
@pytest.mark.parametrize("shape", [(30_000,), (2, 9_000), (120, 120), (2,) * 13], ids=str)
def test_extreme_values_do_not_overflow(shape, step, norm):
    rng = np.random.default_rng(0)
    halves = np.arange(np.prod(shape)).reshape(shape) < np.prod(shape) // 2
    for high in (rng.random(shape) < 0.5, halves):
        repaired = repair_units(np.where(high, 2**51, -(2**51)), step, norm, 1e-30)
        assert largest_step(repaired) <= step
        assert -(2**51) <= repaired.min() <= repaired.max() <= 2**51


def test_l1_keeps_the_total_of_a_line_that_overflows_64_bits():
    table = np.repeat([2**51, -(2**51)], 20_000)
    repaired = repair_units(table, 2**38, "l1")
    assert steepness(repaired) == 2**38
    assert sum(repaired.tolist()) == 0


@each_norm
def test_a_huge_spike_does_not_spread_over_the_table(norm):
    table = np.zeros((60, 60), dtype=np.int64)
    table[30, 30] = 2**51
    repaired = repair_units(table, UNIT, norm)
    assert np.count_nonzero(repaired) <= (2 if norm == "l0" else 200)


def test_l0_turns_a_steep_slope_into_a_slope():
    assert repair_units(2 * np.arange(6), 1, "l0").tolist() == [1, 2, 3, 4, 5, 6]


@each_norm
def test_the_seed_picks_a_repair_and_fixes_it(norm):
    table = np.random.default_rng(0).integers(0, 6, (6, 6, 6))
    repairs = [repair_units(table, 1, norm, seed=seed % 6).tobytes() for seed in range(12)]
    assert repairs[:6] == repairs[6:]
    assert len(set(repairs)) > 1
