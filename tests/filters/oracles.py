"""Small graphs, functions on them, and exact answers that share no code with the filters."""

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from tightlip_filters import Grid


def lattice(sides):
    points = list(np.ndindex(*sides))
    graph = nx.empty_graph(points)
    graph.add_edges_from(
        (x, y) for x in points for y in points if np.abs(np.subtract(x, y)).sum() == 1
    )
    return graph


class Case:
    """A random small graph and a function on it, by seed: grids for even seeds, else irregular."""

    def __init__(self, seed, low=0, high=6, integers=False):
        rng = np.random.default_rng(seed)
        if seed % 2 == 0:
            sides = [(12,), (4, 5), (3, 1, 3, 2), (2, 2, 2, 2)][seed // 2 % 4]
            self.graph, reference = Grid(sides), lattice(sides)
        else:
            self.graph = reference = [
                nx.gnp_random_graph(16, 0.12, seed=seed),
                nx.barabasi_albert_graph(16, 1, seed=seed),
                nx.disjoint_union_all([nx.cycle_graph(7), nx.star_graph(6), nx.empty_graph(2)]),
                nx.lollipop_graph(5, 9),
            ][seed // 2 % 4]
        self.vertices = list(reference)
        self.distances = nx.floyd_warshall_numpy(reference)
        self.bounds = low, high
        n = len(self.vertices)
        values = [
            rng.uniform(0, 1, n),
            rng.integers(2, size=n),
            np.where(rng.random(n) < 0.2, rng.uniform(0, 1, n), 0.4),
        ][seed // 8 % 3] * (high - low) + low
        self.values = (np.floor(values) if integers else values).astype(float)

    def f(self, x):
        return self.values[self.vertices.index(x)]

    def table(self, g):
        return np.array([g(x) for x in self.vertices])

    def make_lipschitz(self, c):
        self.values = (self.values + c * self.distances).min(axis=1)

    def scores(self, values, c=1):
        return np.abs(values[:, None] - values) - c * self.distances

    def largest_step(self, values):
        return np.nanmax(np.abs(values[:, None] - values)[self.distances == 1])

    def fewest_changes(self, c=1):
        """The size of a minimum vertex cover of the violated pairs."""
        i, j = np.nonzero(np.triu(self.scores(self.values, c) > 1e-9))
        if not len(i):
            return 0
        eye = np.eye(len(self.values))
        cover = LinearConstraint(eye[i] + eye[j], lb=1)
        return round(milp(eye.sum(0), constraints=cover, integrality=1, bounds=Bounds(0, 1)).fun)

    def least_movement(self, c=1):
        """The ℓ1 distance to the nearest Lipschitz function, as a linear program."""
        i, j = np.nonzero(self.distances == 1)
        eye = np.eye(len(self.values))
        steps = eye[i] - eye[j]
        room = c - steps @ self.values
        return linprog(np.ones(2 * len(eye)), A_ub=np.hstack((steps, -steps)), b_ub=room).fun


class Recorder:
    """Wraps a function and keeps what it was called with."""

    def __init__(self, f):
        self.f = f
        self.calls = []

    def __call__(self, x):
        self.calls.append(x)
        return self.f(x)
