"""`Envelope` and `Tree`, by brute force on small grids."""

import functools
import itertools

import numpy as np
import pytest

from tests.repair.oracles import distances, random_table, steepness
from tightlip_filters import Envelope, Tree

K = 2**20
SHAPES = [(1,), (13,), (4, 5), (3, 1, 4), (2,) * 4]

each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
each_filter = pytest.mark.parametrize("kind", ["envelope", "tree"])


def make(kind, shape, bounds, step):
    return Envelope(shape, bounds, step) if kind == "envelope" else Tree(shape, step)


@functools.cache
def lookups(stencil, x):
    return tuple(stencil.points(x).T)


def filtered(stencil, table):
    values = [stencil.combine(x, table[lookups(stencil, x)]) for x in np.ndindex(table.shape)]
    return np.reshape(values, table.shape)


def whole_grid_envelope(table, middle, step):
    """The definition, with every point of the grid in place of a ball."""
    f, slack = table.ravel(), step * distances(table.shape)
    lower = (np.maximum(f, middle - step) + slack).min(axis=1)
    upper = (np.minimum(f, middle + step) - slack).max(axis=1)
    g = np.where(f >= middle, np.maximum(middle, lower), np.minimum(middle, upper))
    return g.reshape(table.shape)


def whole_grid_tree(table, step):
    """The definition, from the root down over whole axes."""

    def fill(lines, low, high):
        if low <= high:
            node = (low + high) // 2
            for ancestor in (low - 1, high + 1):
                if 0 <= ancestor < len(lines):
                    slack = step * abs(node - ancestor)
                    lines[node] = np.clip(
                        lines[node], *(lines[ancestor] + s for s in (-slack, slack))
                    )
            fill(lines, low, node - 1)
            fill(lines, node + 1, high)

    g = table.copy()
    for axis, side in enumerate(g.shape):
        fill(np.moveaxis(g, axis, 0), 0, side - 1)
    return g


@each_filter
@pytest.mark.parametrize(("shape", "top", "step"), [((4,), 4, 1), ((2, 2), 5, 2), ((3,), 7, 1)])
def test_every_small_function_becomes_lipschitz_and_honest_ones_stay(kind, shape, top, step):
    stencil = make(kind, shape, (0, top), step)
    for values in itertools.product(range(top + 1), repeat=int(np.prod(shape))):
        table = np.reshape(values, shape)
        g = filtered(stencil, table)
        assert steepness(g) <= step
        assert np.array_equal(g, table) == (steepness(table) <= step)


@each_filter
@each_shape
def test_random_functions_match_the_definition_in_exact_integers(kind, shape):
    rng = np.random.default_rng(shape)
    for _ in range(25):
        step = int(rng.choice([1, 2, 3, K + 1]))
        offset = int(rng.choice([0, -7, 2**51 - 2**30, 2**30 - 2**51]))
        table = random_table(rng, shape, step) + offset
        low, high = int(table.min()), int(table.max())
        stencil = make(kind, shape, (low, high), step)
        g = filtered(stencil, table)
        if kind == "envelope":
            assert np.array_equal(g, whole_grid_envelope(table, (low + high) // 2, step))
        else:
            assert np.array_equal(g, whole_grid_tree(table, step))
        assert steepness(g) <= step
        assert low <= g.min() <= g.max() <= high
        assert np.array_equal(filtered(stencil, g), g)


@each_filter
@each_shape
def test_floats_failures_and_values_out_of_bounds_become_lipschitz(kind, shape):
    rng = np.random.default_rng(shape)
    stencil = make(kind, shape, (-0.3, 0.45), 0.1)
    for _ in range(10):
        table = rng.normal(size=shape)
        broken = rng.random(shape) < 0.3
        table[broken] = rng.choice([np.nan, np.inf, -np.inf], broken.sum())
        g = filtered(stencil, table)
        assert np.isfinite(g).all()
        assert steepness(g) <= 0.1 + 1e-12


def test_a_failed_lookup_counts_as_a_fixed_default():
    assert Envelope((3,), (10, 15)).apply(lambda x: np.nan, [0]) == 12
    assert Tree((3,)).apply(lambda x: np.inf, [0]) == 0


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 6])
def test_the_envelope_needs_all_of_its_radius(width):
    stencil = Envelope((12,), (0, width))
    cliff = np.repeat([0, width], 6)
    assert steepness(filtered(stencil, cliff)) <= 1
    smaller = Envelope((12,), (0, width))
    smaller.radius -= 1
    # With a width of 1, every function is Lipschitz.
    assert steepness(filtered(smaller, cliff)) > 1 or width == 1


@pytest.mark.parametrize(
    ("bounds", "step", "radius"),
    [
        ((0, 4 * K), K + 1, 2),
        ((-1, 4 * K + 1), K + 1, 2),
        ((-5 * K, 5 * K + 1), K + 1, 5),
        ((0, 3 * K), K + 1, 2),
        ((0, 4 * (K + 1) + 1), K + 1, 3),
        ((0, 6 * 0.1), 0.1, 3),
        ((7, 7), 1, 0),
        ((0, 1e300), 1e-300, 20),
    ],
)
def test_the_radius_is_half_the_range(bounds, step, radius):
    assert Envelope((2,) * 20, bounds, step).radius == radius


@each_filter
@pytest.mark.parametrize("shape", [*SHAPES, (7, 8), (128,), (129,)], ids=str)
def test_points_are_distinct_on_the_grid_and_reach_the_size(kind, shape):
    stencil = make(kind, shape, (0, 4), 1)
    counts = []
    for x in np.ndindex(shape):
        points = stencil.points(x)
        assert ((points >= 0) & (points < shape)).all()
        assert len(np.unique(points, axis=0)) == len(points)
        counts.append(len(points))
    assert max(counts) == stencil.size


def test_a_million_point_ball():
    stencil, x = Envelope((32768,) * 20, (0, 10)), np.full(20, 100)
    points = stencil.points(x)
    assert len(points) == stencil.size == 982_729
    honest = np.abs(points - 100).sum(axis=1) + 2
    assert stencil.combine(x, honest) == 2
    # f(x) = 10, and only points at distance 5 are at the bottom of the range.
    assert stencil.combine(x, np.where(honest == 7, 0, 10)) == 9


def test_a_tree_on_long_axes_and_on_many():
    stencil = Tree((32768,) * 3)
    assert stencil.size == 16**3
    assert stencil.apply(lambda x: x[0] - x[2], (32767, 5, 123)) == 32767 - 123
    assert Tree((2,) * 12 + (1,) * 100).apply(sum, (1,) * 12 + (0,) * 100) == 12


@each_filter
def test_a_filter_too_large_to_run_has_a_size_and_refuses_every_point(kind):
    stencil = make(kind, (32768,) * 250_000, (0, 1000), 1)
    assert stencil.size == 2**63
    assert stencil.seconds > 1e9
    with pytest.raises(ValueError, match="the limits are"):
        stencil.points([16383] * 250_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Envelope((3,), (1, 0)), "bounds"),
        (lambda: Envelope((3,), (0, np.inf)), "bounds"),
        (lambda: Envelope((3,), None), "bounds"),
        (lambda: Envelope((3,), (0, 1), 0), "lipschitz"),
        (lambda: Tree((3,), np.nan), "lipschitz"),
        (lambda: Tree((3, 0)), "side"),
        (lambda: Tree((3,)).points([3]), "from 0 to 2"),
        (lambda: Tree((3,)).points([0, 0]), "coordinates"),
        (lambda: Tree((3,)).combine([0], [1.0]), "one number for each"),
        (lambda: Envelope((3,), (0, 2)).combine([0], [1.0]), "one number for each"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
