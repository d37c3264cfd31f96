"""Both filters against exact optima, on grids and on irregular graphs."""

import math

import networkx as nx
import numpy as np
import pytest

from tests.filters.oracles import Case
from tightlip_filters import Grid, L0Filter, L1Filter
from tightlip_filters.local.l1 import schedule
from tightlip_filters.local.violations import Claim

both = pytest.mark.parametrize("kind", [L0Filter, L1Filter])
CLAIMS = [(0, 6, 1), (-7.5, -4, 0.7), (100, 125, 3), (-1, 1, 0.15), (0, 3, 1)]


@pytest.mark.parametrize("seed", range(120))
def test_l0_is_lipschitz_and_changes_at_most_twice_what_it_must(seed):
    low, high, c = CLAIMS[seed % 5]
    case = Case(seed, low, high)
    g = case.table(L0Filter(case.f, case.graph, bounds=case.bounds, lipschitz=c, seed=seed))
    assert case.largest_step(g) <= c + 1e-9
    assert low <= g.min() <= g.max() <= high
    assert (g != case.values).sum() <= 2 * case.fewest_changes(c)
    innocent = case.scores(case.values, c).max(axis=1) <= 0
    assert (g == case.values)[innocent].all()


@pytest.mark.parametrize("seed", range(120))
def test_l1_is_nearly_lipschitz_and_moves_at_most_twice_what_it_must(seed):
    (low, high, c), gamma = CLAIMS[seed % 5], [0.01, 0.1, 1][seed % 3]
    case = Case(seed, low, high)
    g = case.table(L1Filter(case.f, case.graph, case.bounds, lipschitz=c, gamma=gamma, seed=seed))
    assert case.scores(g, c).max() <= gamma * c + 1e-9
    assert low <= g.min() <= g.max() <= high
    assert np.abs(g - case.values).sum() <= 2 * case.least_movement(c) + 1e-6


@pytest.mark.parametrize("seed", range(48))
def test_skipping_rounds_changes_no_value_of_l1(seed):
    class EveryRound(L1Filter):
        def _first_round(self, v):
            return 0

    case = Case(seed)
    skipping, plain = (
        k(case.f, case.graph, case.bounds, seed=seed) for k in (L1Filter, EveryRound)
    )
    assert (case.table(skipping) == case.table(plain)).all()


@both
@pytest.mark.parametrize("seed", range(16))
def test_a_lipschitz_function_is_unchanged(kind, seed):
    case = Case(seed)
    case.make_lipschitz(0.7)
    g = kind(case.f, case.graph, bounds=case.bounds, lipschitz=0.7, seed=seed)
    assert (case.table(g) == case.values).all()


@both
@pytest.mark.parametrize("seed", range(16))
def test_a_partial_function_stays_undefined_and_is_repaired_across_its_gaps(kind, seed):
    case = Case(seed)
    case.values[seed % 3 :: 3] = np.nan

    def f(x):
        return None if math.isnan(case.f(x)) and seed % 4 < 2 else case.f(x)

    g = case.table(kind(f, case.graph, bounds=case.bounds, seed=seed))
    assert (np.isnan(g) == np.isnan(case.values)).all()
    assert np.nanmax(case.scores(g)) <= (0.1 if kind is L1Filter else 0) + 1e-9
    if kind is L0Filter:
        assert (np.abs(g - case.values) > 0).sum() <= 2 * case.fewest_changes()


@pytest.mark.parametrize("seed", range(36))
def test_integers_give_integers_that_are_exactly_lipschitz(seed):
    c, gamma = [(2**20 + 1, 0.1), (2**20 + 1, 0.001), (10, 0.2), (2**48 + 1, 0.3)][seed // 2 % 4]
    low = [0, -(2**51), 2**51 - 6 * c][seed % 3]
    case = Case(seed, low, low + 6 * c, integers=True)
    l0 = case.table(L0Filter(case.f, case.graph, case.bounds, lipschitz=c, seed=seed))
    l1 = case.table(L1Filter(case.f, case.graph, case.bounds, lipschitz=c, gamma=gamma, seed=seed))
    assert not (l0 % 1).any()
    assert not (l1 % 1).any()
    assert case.largest_step(l0) <= c
    assert case.largest_step(l1) <= math.floor((1 + gamma) * c)


@pytest.mark.parametrize("c", [1, 2**20 + 1, 2**49])
def test_an_integer_violation_of_one_unit_is_seen_at_any_size(c):
    low = 2**51 - 3 * c - 1
    values = [low, None, None, 2**51]
    g = L0Filter(lambda x: values[x[0]], Grid((4,)), bounds=(low, 2**51), lipschitz=c)
    assert g.violations((0,)) == [(3,)]
    assert g.violations((3,)) == [(0,)]


@both
@pytest.mark.parametrize(
    ("f", "c", "bounds"),
    [
        (lambda x: 0.1 * sum(x), 0.1, (0, 2)),
        (lambda x: sum(0.1 * v for v in x), 0.1, (0, 2)),
        (lambda x: sum(x) / 3 + 1e9, 1 / 3, (1e9, 1e9 + 6)),
        (lambda x: (0.1 * sum(x) + 100) - 100, 0.1, (0, 2)),
        (lambda x: sum(x) + 0.1, 1, (0, 20)),
        (lambda x: 1e-300 * sum(x), 1e-300, (0, 1e-298)),
    ],
)
def test_rounding_does_not_make_an_honest_function_look_violated(kind, f, c, bounds):
    grid = Grid((9, 9))
    g = kind(f, grid, bounds=bounds, lipschitz=c, seed=1)
    assert all(g(x) == f(x) for x in grid)


def test_loose_bounds_do_not_hide_a_small_violation():
    g = L0Filter(lambda x: x[0] * (1 + 1e-9), Grid((2,)), bounds=(-1e18, 1e18))
    assert g.violations((0,)) == [(1,)]


@both
def test_values_are_clipped_to_the_bounds(kind):
    values = [math.inf, -math.inf, 10**400, -(10**400), 7, True]
    g = kind(values.__getitem__, nx.empty_graph(6), bounds=(-2, 3))
    assert [g(v) for v in range(6)] == [3, -2, 3, -2, 3, 1]
    assert kind(sum, Grid((9,)), bounds=(4, 4))((0,)) == 4


def test_hundreds_of_rounds_do_not_overflow_the_stack():
    bounds = (0, 1e200)
    assert len(schedule(Claim.checked(bounds, 1), 0.1)) > 1000
    g = L1Filter(lambda x: 1e200 * x[0], Grid((2,)), bounds=bounds, seed=1)
    assert g((0,)) == pytest.approx(5e199)
    assert g((1,)) == pytest.approx(5e199)
