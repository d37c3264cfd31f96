"""Where the paper, read literally, goes wrong: each test shows that reading beside ours."""

import math

import networkx as nx
import numpy as np
import pytest

from tests.filters.known_distance import cliffs
from tests.filters.test_matching import seeded_matching
from tightlip_filters import Grid, L0Filter, L1Filter, tolerant_test
from tightlip_filters.local import l1


def step_of_l1(height, r):
    g = L1Filter(lambda x: height * x[0], Grid((2,)), bounds=(0, r), gamma=1, seed=1)
    return g((1,)) - g((0,))


def stop_at(monkeypatch, t):
    """Make the ℓ1 filter return the paper's g_t, where g_1 is f."""
    full = l1.schedule
    monkeypatch.setattr(l1, "schedule", lambda claim, gamma: full(claim, gamma)[: t - 1])


def test_the_mechanisms_round_count_leaves_steps_of_3_under_noise_for_2(monkeypatch):
    r, heights = 6.75, np.arange(0, 6.75, 0.125)
    assert max(step_of_l1(height, r) for height in heights) <= 2
    stop_at(monkeypatch, round(math.log(r / 2, 1.5)) + 1)
    assert max(step_of_l1(height, r) for height in heights) == 3


def test_the_second_base_case_would_return_f_unfiltered(monkeypatch):
    r, gamma = 6, 1
    assert step_of_l1(r, r) <= 1 + gamma
    t = math.ceil(math.log(r / gamma, 1.5)) + 1
    stop_at(monkeypatch, 1 if r * (2 / 3) ** (t - 1) < gamma else t)
    assert step_of_l1(r, r) == r


@pytest.mark.parametrize("low", [-20, 100])
def test_the_extensions_floor_is_the_lower_bound_and_not_zero(low):
    # Both vertices are matched, so the floor is all that the extension has.
    g = L0Filter(lambda x: low + 3 * x[0], Grid((2,)), bounds=(low, low + 3), seed=1)
    assert g((0,)) == g((1,)) == low


def test_a_floor_of_zero_would_break_a_negative_window():
    values = [-9, -9, -9, -6, -9, -9, -9, -9]
    g = L0Filter(lambda x: values[x[0]], Grid((8,)), bounds=(-9, -6), seed=1)
    ours = np.array([g((i,)) for i in range(8)])
    literal = np.where(ours != values, np.maximum(ours, 0), ours)
    assert np.abs(np.diff(ours)).max() <= 1 < np.abs(np.diff(literal)).max()


def test_the_distance_to_a_set_is_capped_with_min():
    grid, cap = Grid((2,) * 40), 4
    points = [(1,) * k + (0,) * (40 - k) for k in range(7)]

    def answers(limit):
        g = L0Filter(lambda x: limit(x.sum(axis=1), cap), grid, (0, cap), vectorized=True, seed=1)
        return [g(x) for x in points]

    assert answers(np.minimum) == [0, 1, 2, 3, 4, 4, 4]
    assert answers(np.maximum) == [cap] * 7


def test_l1_keeps_a_lipschitz_function_but_may_move_one_within_its_slack():
    grid = Grid((20,))

    def moved(slope):
        g = L1Filter(lambda x: slope * x[0], grid, bounds=(0, 22), gamma=0.125, seed=1)
        return any(g(x) != slope * x[0] for x in grid)

    assert not moved(1)
    assert moved(1.125)


def test_no_seed_fails_to_give_a_maximal_matching():
    graph = nx.gnp_random_graph(25, 0.25, seed=1)
    assert all(
        nx.is_maximal_matching(graph, seeded_matching(graph, seed, graph)) for seed in range(200)
    )


def test_the_tester_runs_where_the_papers_sample_and_truncation_could_not():
    d, epsilon = 30, 0.1
    truncated_width = 4 * math.sqrt(d * math.log2(d / epsilon))
    assert L0Filter.honest_lookups(Grid((2,) * d), (0, truncated_width)) == 2**d
    result = tolerant_test(cliffs(0), Grid((2,) * d), epsilon, bounds=(0, 2), vectorized=True)
    assert result.accepted
    assert result.lookups <= result.samples < (1500 / epsilon) ** 2 / 10_000
