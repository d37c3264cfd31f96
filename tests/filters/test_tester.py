import math

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

from tests.filters.known_distance import cliffs, strays
from tests.filters.oracles import Case, Recorder
from tightlip_filters import Grid, LookupLimitExceeded, tolerant_test
from tightlip_filters.tester import sample_plan

CUBE = Grid((2,) * 14)
LARGE = {"graph": Grid((2,) * 20), "bounds": (0, 2), "vectorized": True}


@pytest.mark.parametrize("epsilon", [0.001, 0.1, 0.19])
@pytest.mark.parametrize("ratio", [2.01, 2.5, 5])
@pytest.mark.parametrize("confidence", [0.6, 0.99, 1 - 1e-9])
def test_the_sample_is_large_enough_and_not_wasteful(epsilon, ratio, confidence):
    n, cutoff = sample_plan(epsilon, ratio, confidence)

    def error(n):
        most = math.ceil(cutoff * n) - 1
        return max(binom.sf(most, n, 2 * epsilon), binom.cdf(most, n, ratio * epsilon))

    assert error(n) <= 1 - confidence
    if confidence > 0.9:
        assert error(max(1, n // 3)) > 1 - confidence


@pytest.mark.parametrize("family", [cliffs, strays])
def test_sampling_accepts_at_epsilon_and_rejects_at_the_ratio(family):
    terms = {"epsilon": 1 / 8, "ratio": 4, "confidence": 1 - 1e-7, "seed": 1} | LARGE
    close, far = tolerant_test(family(1 / 8), **terms), tolerant_test(family(1 / 2), **terms)
    assert close.accepted
    assert not far.accepted
    # Six standard deviations of the estimate.
    margin = 3 / math.sqrt(close.samples)
    assert 1 / 8 - margin < close.distance < 2 / 8 + margin
    assert 1 / 2 - margin < far.distance
    assert close.lookups < 100_000


@pytest.mark.parametrize("family", [cliffs, strays])
def test_without_bounds_the_whole_grid_decides(family):
    close = tolerant_test(family(1 / 8), CUBE, epsilon=1 / 8, seed=1, vectorized=True)
    far = tolerant_test(family(5 / 16), CUBE, epsilon=1 / 8, seed=1, vectorized=True)
    assert close.accepted
    assert not far.accepted
    assert 1 / 8 <= close.distance <= 2 / 8
    assert close.lookups == close.samples == CUBE.size


@pytest.mark.parametrize("seed", range(24))
def test_the_distance_is_between_the_optimum_and_twice_it(seed):
    case = Case(seed, integers=seed % 5 == 0)
    if seed % 3 == 0:
        case.values[::4] = np.nan
    f = Recorder(case.f)
    result = tolerant_test(f, case.graph, epsilon=0.1, seed=seed)
    fewest = case.fewest_changes()
    assert fewest <= round(result.distance * len(case.vertices)) <= 2 * fewest
    assert result.lookups == len(f.calls) == len(case.vertices)
    assert (result.violation is None) == (fewest == 0)
    if result.violation:
        i, j = map(case.vertices.index, result.violation)
        assert case.scores(case.values)[i, j] > 0


@pytest.mark.parametrize("f", [lambda x: 0.1 * sum(x), lambda x: (0.1 * sum(x) + 100) - 100])
def test_an_honest_function_has_distance_zero(f):
    result = tolerant_test(f, CUBE, epsilon=0.1, lipschitz=0.1, seed=1)
    assert (result.accepted, result.distance, result.violation) == (True, 0, None)


def test_infinite_values_must_change():
    result = tolerant_test(lambda x: math.inf if x[0] else 0, Grid((2, 2)), epsilon=0.1)
    assert (result.accepted, result.distance) == (False, 0.5)


def test_a_large_graph_is_sampled_and_a_seed_repeats_the_verdict():
    def run():
        f, graph = lambda v: 2 * (v % 2), nx.cycle_graph(5000)
        return tolerant_test(f, graph, epsilon=0.1, ratio=5, bounds=(0, 2), seed=4)

    result = run()
    assert not result.accepted
    assert result.lookups < 1000
    assert result == run()


def test_limits():
    with pytest.raises(LookupLimitExceeded, match="pass bounds"):
        tolerant_test(sum, Grid((2,) * 40), epsilon=0.1)
    with pytest.raises(LookupLimitExceeded, match="max_lookups=500"):
        tolerant_test(cliffs(0), epsilon=0.1, max_lookups=500, **LARGE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": 0.5}, "must be below 1"),
        ({"ratio": 2}, "ratio must be above 2"),
        ({"confidence": 1}, "confidence must be"),
        ({"graph": nx.Graph()}, "no vertices"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        tolerant_test(**{"f": sum, "graph": CUBE, "epsilon": 0.1} | change)
