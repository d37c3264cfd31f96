"""How the filters read a function: how much, in what form, and under which limits."""

import itertools

import networkx as nx
import numpy as np
import pytest

from tests.filters.oracles import Case, Recorder
from tightlip_filters import Grid, L0Filter, L1Filter, LookupLimitExceeded
from tightlip_filters.local.grid_memo import BATCH_BYTES

both = pytest.mark.parametrize("kind", [L0Filter, L1Filter])


class Line:
    def neighbors(self, v):
        return v - 1, v + 1


@both
@pytest.mark.parametrize("seed", range(4))
def test_each_vertex_is_read_once_and_counted(kind, seed):
    case = Case(seed)
    f = Recorder(case.f)
    g = kind(f, case.graph, bounds=case.bounds, seed=seed)
    assert g.lookups == 0
    case.table(g)
    case.table(g.with_bounds((1, 4)))
    assert sorted(f.calls) == sorted(case.vertices)
    assert g.lookups == len(f.calls)


@both
def test_an_honest_query_reads_only_the_ball_that_could_hold_a_violation(kind):
    grid, x = Grid((1000,) * 10), (500,) * 10
    f = Recorder(lambda y: min(abs(y[0] - 500), 3))
    g = kind(f, grid, bounds=(0, 3), max_lookups=221)
    assert g(x) == 0
    assert np.abs(np.subtract(f.calls, x)).sum(axis=1).max() == 2
    assert g.lookups == kind.honest_lookups(grid, (0, 3), 1) == 221


def test_honest_lookups_for_large_claims():
    unit = 2**20
    assert L0Filter.honest_lookups(Grid((2,) * 1000), (0, 3 * unit), unit + 1) == 500_501
    assert L1Filter.honest_lookups(Grid((2,) * 250_000), (-1e300, 1e300), 1e-300, 0.1) == 2**63
    assert L1Filter.honest_lookups(Grid((2,) * 20), (0, 3), 1, gamma=3) == 1


@both
def test_an_infinite_graph_is_read_only_near_the_query(kind):
    g = kind(lambda v: 4 * (v > 0), Line(), bounds=(0, 4), seed=1)
    assert np.abs(np.diff([g(v) for v in range(-9, 10)])).max() <= 1.1
    assert (g(-(10**30)), g(10**30)) == (0, 4)
    assert g.lookups < 60


def test_batches_are_int64_unless_the_caller_asks_for_narrow_ones():
    for narrow, dtype in (False, np.int64), (True, np.int8):
        f = Recorder(lambda x: x[:, 0] - x[:, 1])
        g = L0Filter(f, Grid((100, 100)), bounds=(-9, 9), vectorized=True, narrow=narrow)
        assert g(np.array([50, 53])) == -3
        assert [batch.dtype for batch in f.calls] == [dtype, dtype]


def test_half_a_million_points_of_a_thousand_bits_come_in_bounded_batches():
    sizes = []

    def f(batch):
        sizes.append(batch.nbytes)
        return 2 * batch[:, 0]

    g = L0Filter(f, Grid((2,) * 1000), (0, 6), lipschitz=2, vectorized=True, narrow=True)
    assert g((0, 1) * 500) == 0
    assert g.lookups == sum(sizes) / 1000 == 500_501
    assert max(sizes) <= BATCH_BYTES


def test_a_vectorised_function_on_a_graph_gets_lists_that_it_may_change():
    def f(batch):
        values = [v % 2 for v in batch]
        batch.clear()
        return values

    g = L0Filter(f, Line(), bounds=(0, 5), vectorized=True)
    assert [g(v) for v in range(4)] == [0, 1, 0, 1]


@both
def test_other_bounds_give_what_a_new_filter_would_and_leave_the_first_alone(kind):
    case = Case(2)
    terms = {"lipschitz": 0.5, "seed": 3} | ({"gamma": 0.4} if kind is L1Filter else {})
    g = kind(case.f, case.graph, (0, 6), **terms)
    g(case.vertices[0])
    window = g.with_bounds((2, 4))
    assert (case.table(window) == case.table(kind(case.f, case.graph, (2, 4), **terms))).all()
    assert (case.table(g) == case.table(kind(case.f, case.graph, (0, 6), **terms))).all()


@both
@pytest.mark.parametrize("graph", [Grid((1000,)), Line()])
def test_the_limit_is_shared_never_passed_and_spoils_no_earlier_answer(kind, graph):
    vertex = (lambda v: (v,)) if isinstance(graph, Grid) else int
    f = Recorder(lambda x: 0)
    g = kind(f, graph, bounds=(0, 3), max_lookups=8)
    assert g(vertex(10)) == 0
    with pytest.raises(LookupLimitExceeded, match="max_lookups=8"):
        g.with_bounds((0, 4))(vertex(50))
    assert len(f.calls) == g.lookups <= 8
    assert g(vertex(10)) == 0


def test_a_ball_too_large_to_read_is_refused_after_one_lookup():
    class Hub:
        def neighbors(self, v):
            return itertools.count(1)

    for graph, x, limit in [
        (Grid((2,) * 1000), (0,) * 1000, 10**5),
        (Grid((10**12,)), (0,), None),
        (Hub(), 0, 1000),
    ]:
        g = L0Filter(lambda x: 0, graph, bounds=(0, 1e11), max_lookups=limit)
        with pytest.raises(LookupLimitExceeded, match="narrow the bounds"):
            g(x)
        assert g.lookups == 1


@both
def test_a_checkpoint_stops_work_that_makes_no_lookups(kind):
    grid, fuel = Grid((30, 30)), [10**9]

    def checkpoint():
        fuel[0] -= 1
        if fuel[0] < 0:
            raise TimeoutError

    g = kind(lambda x: 99 * (x[0] > 14), grid, bounds=(0, 99), seed=1, checkpoint=checkpoint)
    g.violations((0, 0))
    assert g.lookups == grid.size
    fuel[0] = 5
    with pytest.raises(TimeoutError):
        g((0, 0))


@both
@pytest.mark.parametrize("seed", range(2))
def test_a_query_that_the_function_interrupts_can_be_asked_again(kind, seed):
    case, calls = Case(seed), itertools.count()
    g = kind(lambda x: case.f(x) + 0 // (next(calls) != 3), case.graph, case.bounds, seed=1)
    with pytest.raises(ZeroDivisionError):
        case.table(g)
    assert (case.table(g) == case.table(kind(case.f, case.graph, case.bounds, seed=1))).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": (3, 0)}, "low <= high"),
        ({"bounds": (0, np.inf)}, "bounds must be finite"),
        ({"bounds": (0, np.nan)}, "bounds must be finite"),
        ({"bounds": (-1e308, 1e308)}, "finite distance apart"),
        ({"bounds": 5}, "bounds must be two numbers"),
        ({"lipschitz": 0}, "lipschitz must be"),
        ({"lipschitz": "1"}, "lipschitz must be"),
        ({"gamma": np.nan}, "gamma must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"max_lookups": 0}, "max_lookups must be"),
        ({"graph": (3, 3)}, "must be a Grid"),
        ({"graph": nx.DiGraph([(0, 1)])}, "must be undirected"),
        ({"f": np.zeros((3, 3))}, "f must be a function"),
        ({"f": lambda x: "1"}, "real number or None, not str"),
        ({"f": lambda x: 1j}, "real number or None, not complex"),
        ({"f": lambda x: x}, "one number for each vertex"),
        ({"f": lambda x: x.sum(), "vectorized": True}, "one number for each vertex"),
        ({"x": (3, 0)}, "coordinate 0 must be from 0 to 2"),
        ({"x": (0, -1)}, "coordinate 1 must be from 0 to 2"),
        ({"x": (0,)}, "has 2 coordinates, not 1"),
        ({"x": (0.5, 1)}, "sequence of integers"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"f": sum, "graph": Grid((3, 3)), "bounds": (0, 3), "x": (1, 1)} | change
    x = arguments.pop("x")
    with pytest.raises((TypeError, ValueError), match=message):
        L1Filter(**arguments)(x)
