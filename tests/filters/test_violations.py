import numpy as np
import pytest

from tests.filters.oracles import Case
from tightlip_filters import Grid, L0Filter
from tightlip_filters.local.graph_memo import GraphMemo
from tightlip_filters.local.grid_memo import GridMemo
from tightlip_filters.local.memo import Oracle
from tightlip_filters.local.violations import Claim, ViolationGraph


@pytest.mark.parametrize("seed", range(24))
def test_edges_are_the_pairs_that_score_above_the_threshold(seed):
    case = Case(seed, integers=seed % 3 == 0)
    case.values[seed % 5] = np.nan
    memo = (GridMemo if isinstance(case.graph, Grid) else GraphMemo)(Oracle(case.f), case.graph)
    graph = ViolationGraph(memo, Claim.checked((1, 5), 1))
    # In this order, balls are both enlarged and served from larger ones.
    for threshold in (2, 0, 0.7):
        for x, row in zip(case.vertices, case.scores(case.values.clip(1, 5)), strict=True):
            ids, scores = graph.edges(memo.find(x), threshold)
            expected = {case.vertices[i]: row[i] for i in np.flatnonzero(row > threshold)}
            assert dict(zip(map(memo.vertex, ids), scores, strict=True)) == pytest.approx(expected)


def test_the_radius_follows_the_room_to_the_farther_bound():
    claim = Claim.checked((0, 6), 1)
    assert [claim.radius(value) for value in range(7)] == [5, 4, 3, 2, 3, 4, 5]
    assert claim.radius(0, threshold=2.5) == 3
    assert claim.radius(0, threshold=7) == 0
    assert Claim.checked((0, 0.1 + 0.2), 0.1).radius(0) == 2


def test_a_filter_lists_violations_worst_first():
    g = L0Filter(lambda x: [0, 1, 3, 9, 4][x[0]], Grid((5,)), bounds=(0, 8))
    assert g.violations((0,)) == [(3,), (2,)]
    assert g.original((3,)) == 9
