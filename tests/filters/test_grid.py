import math

import numpy as np
import pytest

from tests.filters.oracles import lattice
from tightlip_filters import Grid
from tightlip_filters.ball import Ball, BallTooLarge


@pytest.mark.parametrize("sides", [(1,), (7,), (4, 5), (2, 2, 2, 2), (3, 1, 6, 2), (2, 9, 3)])
def test_balls_and_their_sizes_match_brute_force(sides):
    grid = Grid(sides)
    points = np.array(list(np.ndindex(*sides)))
    distances = np.abs(points[:, None] - points).sum(axis=2)
    for radius in range(sum(sides)):
        assert grid.ball_size(radius) == (distances <= radius).sum(axis=1).max()
        for centre, row in zip(points, distances, strict=True):
            ball = Ball(grid, centre, radius, limit=(row <= radius).sum())
            assert sorted(ball.points().tolist()) == points[row <= radius].tolist()
            assert (np.abs(ball.points() - centre).sum(axis=1) == ball.distances).all()
            assert (ball.points()[0] == centre).all()


def test_vertices_and_neighbours_are_those_of_the_lattice():
    grid, reference = Grid((3, 1, 4)), lattice((3, 1, 4))
    assert list(grid) == list(reference)
    assert grid.size == 12
    assert all(set(grid.neighbors(x)) == set(reference[x]) for x in grid)
    assert (2, 0, 3) in grid
    assert (2, 1, 3) not in grid


def test_ball_size_of_huge_grids():
    assert Grid((2,) * 1000).ball_size(2) == 500_501
    assert Grid((2,) * 250_000).ball_size(3) == sum(math.comb(250_000, k) for k in range(4))
    assert Grid((10**12,) * 2).ball_size(10**9) == 2 * 10**9 * (10**9 + 1) + 1
    assert Grid((2,) * 62).ball_size(10**30) == 2**62
    assert Grid((32768,) * 250_000).ball_size(10**9) == 2**63
    assert Grid((5,)).ball_size(-1) == 0


@pytest.mark.parametrize(
    ("sides", "radius", "limit"),
    [
        ((9, 9), 2, 5),
        ((2,) * 1000, 500, 10**5),
        ((2**53,), 2**52, 10**5),
        ((10**6,) * 3, 999, 9999),
    ],
)
def test_a_ball_past_the_limit_is_refused_before_it_is_built(sides, radius, limit):
    with pytest.raises(BallTooLarge):
        Ball(Grid(sides), [0] * len(sides), radius, limit)


@pytest.mark.parametrize(
    ("side", "dtype"), [(128, "i1"), (129, "i2"), (32768, "i2"), (2**40, "i8")]
)
def test_the_narrow_type_holds_the_last_coordinate(side, dtype):
    points = Ball(Grid((side,)), [side - 2], 1).points()
    assert points.dtype == dtype
    assert points.max() == side - 1


@pytest.mark.parametrize("sides", [(), (0, 2), (2**60,), 5, (2.5,)])
def test_bad_sides_are_named(sides):
    with pytest.raises((TypeError, ValueError), match="side"):
        Grid(sides)
