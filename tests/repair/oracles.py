"""Slow, independent answers for small tables: all pairs, exact optima, and the paper's text."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def distances(shape):
    points = np.array(list(np.ndindex(shape)))
    return np.abs(points[:, None] - points[None]).sum(axis=2)


def scores(table, step):
    """scores[x, y] > 0 says how far y is too high above x."""
    values = table.ravel()
    return values[None] - values[:, None] - step * distances(table.shape)


def steepness(table):
    values = np.asarray(table).astype(object)
    steps = [abs(np.diff(values, axis=axis)).ravel() for axis in range(values.ndim)]
    return max((step for axis in steps for step in axis), default=0)


def fewest_changes(table, step):
    """The size of a minimum vertex cover of the violation graph."""
    pairs = np.argwhere(scores(table, step) > 0)
    if not len(pairs):
        return 0
    identity = np.eye(table.size)
    covered = LinearConstraint(identity[pairs[:, 0]] + identity[pairs[:, 1]], lb=1)
    ones = np.ones(table.size)
    return round(milp(ones, constraints=covered, integrality=ones, bounds=Bounds(0, 1)).fun)


def least_total_change(table, step):
    """The ℓ1 distance to the real Lipschitz tables, with each change split into up and down."""
    edges = np.argwhere(distances(table.shape) == 1)
    if not len(edges):
        return 0
    identity = np.eye(table.size)
    rise = identity[edges[:, 0]] - identity[edges[:, 1]]
    room = step - rise @ table.ravel()
    return linprog(np.ones(2 * table.size), A_ub=np.hstack([rise, -rise]), b_ub=room).fun


def papers_l1(table, r, last_round):
    """GlobalFilter1 as printed, with constant 1, for t = 2 up to `last_round`."""
    g = table.astype(float)
    for t in range(2, math.floor(last_round) + 1):
        threshold = r * (2 / 3) ** (t - 1)
        matched = set()
        for low, high in np.argwhere(scores(g, 1) > threshold):
            if not {low, high} & matched:
                matched |= {low, high}
                g.flat[low] += threshold / 2
                g.flat[high] -= threshold / 2
    return g


def random_table(rng, shape, step):
    """Noise, or a slope with a cliff, with spikes, or with a little noise."""
    coordinates = np.indices(shape)
    slope = np.tensordot(rng.integers(-step, step + 1, len(shape)), coordinates, 1)
    size = int(rng.choice([2, 4, 12, 100])) * step
    match rng.integers(5):
        case 0:
            return rng.integers(-size, size, shape)
        case 1:
            return slope + size * (coordinates.sum(axis=0) > rng.integers(sum(shape)) // 2)
        case 2:
            return slope + (rng.random(shape) < 0.1) * rng.integers(-size, size, shape)
        case 3:
            return slope + rng.integers(0, step + 1, shape)
        case _:
            return 2 * slope
