"""One seed gives one function, whoever asks and in whatever order."""

import os
import subprocess
import sys
from dataclasses import dataclass, field
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from tests.filters.oracles import Case
from tightlip_filters import Grid, L0Filter, L1Filter
from tightlip_filters.local import grid_memo, memo
from tightlip_filters.local.graph_memo import stable_name

both = pytest.mark.parametrize("kind", [L0Filter, L1Filter])

SCRIPT = """
import random
from tightlip_filters import Grid, L0Filter, L1Filter

names = [[f"v{i}", i, (i, "a"), frozenset({str(i), "x", "y"}), b"%d" % i][i % 5] for i in range(30)]
rng = random.Random(1)
values = {name: rng.uniform(0, 5) for name in names}

class Ring:
    def neighbors(self, v):
        return {names[(names.index(v) + step) % 30] for step in (-7, -1, 1, 7)}

grid = Grid((4, 4))
for kind in L0Filter, L1Filter:
    for graph, f, vertices in (Ring(), values.get, names), (grid, lambda x: x[0] * x[1], grid):
        g = kind(f, graph, bounds=(0, 5), seed=7)
        answers = {v: g(v) for v in sorted(vertices, key=lambda v: hash(str(v)))}
        print([answers[v] for v in vertices])
"""


@both
@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_queries_and_a_fresh_instance_for_each_agree(kind, seed):
    case = Case(seed)

    def fresh():
        return kind(case.f, case.graph, bounds=case.bounds, seed=seed)

    expected = case.table(fresh())
    g = fresh()
    for i in np.random.default_rng(seed).permutation(len(expected)):
        assert g(case.vertices[i]) == expected[i]
        if i % 4 == 0:
            assert fresh()(case.vertices[i]) == expected[i]


def test_processes_with_different_string_hashes_agree():
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONHASHSEED": salt}, text=True
        )
        for salt in "12"
    }
    assert len(outputs) == 1
    assert len(outputs.pop().splitlines()) == 4


@both
def test_the_seed_matters_and_a_drawn_one_can_be_reused(kind):
    case = Case(2)
    tables = [case.table(kind(case.f, case.graph, case.bounds, seed=s)) for s in (1, -1, 2**70)]
    assert len(set(map(tuple, tables))) == 3
    g = kind(case.f, case.graph, case.bounds)
    assert (case.table(g) == case.table(kind(case.f, case.graph, case.bounds, seed=g.seed))).all()


@both
def test_batch_sizes_and_the_cache_of_balls_change_nothing(kind, monkeypatch):
    case = Case(2)
    expected = case.table(kind(case.f, case.graph, case.bounds, seed=1))
    monkeypatch.setattr(grid_memo, "BATCH_POINTS", 3)
    monkeypatch.setattr(memo, "_CACHED_POINTS", 100)
    table = case.values.reshape(case.graph.sides)
    g = kind(lambda x: table[tuple(x.T)], case.graph, case.bounds, seed=1, vectorized=True)
    assert (case.table(g) == expected).all()


@pytest.mark.parametrize("sides", [(2,) * 66, (2**40, 3, 2**53, 2**20, 2**44)])
def test_points_that_need_several_words_keep_their_identity(sides):
    rng = np.random.default_rng(1)
    grid, read = Grid(sides), []

    def f(x):
        read.append(x)
        return 2 * (hash(x) % 5 == 0)

    walk = [tuple(int(rng.integers(side)) for side in sides) for _ in range(2)] + [
        (0,) * len(sides)
    ]
    for _ in range(15):
        around = list(grid.neighbors(walk[-1]))
        walk.append(around[rng.integers(len(around))])
    forward = L0Filter(f, grid, bounds=(0, 2), seed=1)
    answers = [forward(x) for x in walk]
    assert len(set(read)) == len(read) == forward.lookups
    assert [forward.original(x) for x in walk] == [f(x) for x in walk]
    assert answers != [f(x) for x in walk]
    assert np.abs(np.diff(answers[2:])).max() <= 1
    backward = L0Filter(f, grid, bounds=(0, 2), seed=1)
    assert [backward(x) for x in reversed(walk)] == answers[::-1]


def test_equal_vertices_share_a_name_and_unequal_ones_do_not():
    @dataclass(frozen=True)
    class Town:
        roads: frozenset
        note: str = field(compare=False)

    groups = [
        [1, 1.0, True, np.int8(1), np.float32(1), Fraction(1)],
        ["1", np.str_("1")],
        [(1, 2), (np.int64(1), 2.0)],
        [((1,), 2)],
        ["(1,2)"],
        [frozenset([0, 8]), frozenset([8, 0])],
        [Town(frozenset([0, 8]), "a"), Town(frozenset([8, 0]), "b")],
    ]
    names = [{stable_name(vertex) for vertex in group} for group in groups]
    assert all(len(group) == 1 for group in names)
    assert len(set.union(*names)) == len(groups)


def test_vertices_that_only_an_address_could_name_are_refused():
    class Anonymous:
        def __init__(self, n):
            self.n = n

        def __eq__(self, other):
            return self.n == other.n

        def __hash__(self):
            return self.n

    graph = nx.path_graph(map(Anonymous, range(3)))
    with pytest.raises(TypeError, match="need a __repr__"):
        L0Filter(lambda v: 5 * v.n, graph, bounds=(0, 10))(Anonymous(0))
