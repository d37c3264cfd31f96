"""The hard instances of the paper's lower bound: pairs of anchors on the hypercube.

The function is r/2, except that it falls to 0 at each low anchor and rises to r at each high one,
one unit a step. With a pair's anchors r apart it is Lipschitz. With them r - 1 apart it is not, and
a filter that stands on one anchor must find the other to know which case it is in.

Departure: the caller sets the number of pairs, where the paper takes 2^(d/64), and pairs are drawn
again until they are apart, which the paper leaves to a very large d.
"""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tightlip_filters.grid import Grid, Point

_ATTEMPTS = 1000


class AnchorPairs:
    """A random hard function from {0, 1}^d to [0, r]. It takes one vertex, or a batch.

    `graph` is the hypercube, `bounds` is (0, r), and `anchors` lists the (low, high) pairs.
    """

    def __init__(
        self, d: int, r: int, *, violating: bool, pairs: int = 1, seed: int | None = None
    ) -> None:
        d, r, pairs = map(operator.index, (d, r, pairs))
        if r % 2 or not 2 <= r <= d or pairs < 1:
            raise ValueError("r must be even and from 2 to d, and pairs must be at least 1")
        self.graph = Grid((2,) * d)
        self.bounds = (0, r)
        rng = np.random.default_rng(seed)
        self._anchors = np.empty((0, d))
        for _ in range(pairs):
            for _ in range(_ATTEMPTS):
                pair = np.tile(rng.integers(2, size=d), (2, 1))
                pair[1, rng.choice(d, r - 1 if violating else r, replace=False)] ^= 1
                if (self._distances(pair) >= r).all():
                    break
            else:
                raise ValueError(f"found no room for {pairs} pairs at d={d}, r={r}; ask for fewer")
            self._anchors = np.vstack((self._anchors, pair))
        points = [tuple(point) for point in self._anchors.astype(int).tolist()]
        self.anchors: list[tuple[Point, Point]] = list(zip(points[::2], points[1::2], strict=True))

    def __call__(self, x: ArrayLike) -> Any:
        middle = self.bounds[1] / 2
        # The open balls of radius r/2 are disjoint, so at most one anchor pulls at any point.
        pull = np.maximum(middle - self._distances(x), 0)
        return middle - pull[..., ::2].sum(axis=-1) + pull[..., 1::2].sum(axis=-1)

    def _distances(self, x: ArrayLike) -> Any:
        return np.asarray(x) @ (1 - 2 * self._anchors.T) + self._anchors.sum(axis=1)
