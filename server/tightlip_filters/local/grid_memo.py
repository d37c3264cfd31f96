"""The memo for grids, tuned with NumPy. `graph_memo` is the plain version."""

import hashlib
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.ball import MAX_POINTS, Ball, BallTooLarge, Integers
from tightlip_filters.grid import Grid, Point
from tightlip_filters.local.memo import Hashes, LookupLimitExceeded, Memo, Oracle, store

BATCH_BYTES = 2**23
BATCH_POINTS = 2**16


class GridMemo(Memo):
    """Keeps each point as a short key from which it can be rebuilt, so that none can collide.

    The coordinates are packed into 63-bit words. If one word holds them all, it is the key.
    Otherwise the key lists the words that differ from those of the first point read, and a point
    a few steps from there takes a few dozen bytes in any dimension.
    """

    def __init__(self, oracle: Oracle, grid: Grid) -> None:
        super().__init__(oracle)
        self._grid = grid
        self._dtype = grid.dtype if oracle.narrow else np.dtype(np.int64)
        d = len(grid.sides)
        self._batch = max(1, min(BATCH_POINTS, BATCH_BYTES // (d * self._dtype.itemsize)))

        words, weights = [], []
        word, weight = 0, 1
        for side in grid.sides:
            if weight * side >= 2**63:
                word, weight = word + 1, 1
            words.append(word)
            weights.append(weight)
            weight *= side
        self._word: Integers = np.array(words, dtype=np.int64)
        self._weight: Integers = np.array(weights, dtype=np.int64)
        self._word_starts = self._word.searchsorted(np.arange(word + 1))
        self._sides = np.array(grid.sides, dtype=np.int64)
        self._origin: Integers = np.zeros(word + 1, dtype=np.int64)

        # A point's hash is linear in its coordinates, so it follows from the moves of a ball.
        self._axis_hash = np.frombuffer(hashlib.shake_128(b"axes").digest(8 * d), dtype="<u8") | 1
        self._hashes: Hashes = np.empty(0, dtype=np.uint64)
        self._keys: list[Any] = []
        self._ids: dict[Any, int] = {}

    def find(self, vertex: Any) -> int:
        point = np.array(self._grid.point(vertex), dtype=np.int64)
        self.oracle.check_in()
        words = self._pack(point)
        if not self.lookups:
            self._origin = words
        key = _keys((words - self._origin)[None]).item()
        if key not in self._ids:
            hashed = self._axis_hash @ point.view(np.uint64)
            self._add(point[None].astype(self._dtype), [key], hashed)
        return self._ids[key]

    def vertex(self, v: int) -> Point:
        return tuple(self._unpack(v).tolist())

    def hashes(self, ids: Integers) -> Hashes:
        return self._hashes[ids]

    def name(self, v: int) -> Point:
        return self.vertex(v)

    def _read_ball(self, centre: int, radius: int) -> tuple[Integers, Integers]:
        limit = int(min(self.oracle.max_lookups or MAX_POINTS, MAX_POINTS))
        try:
            ball = Ball(self._grid, self._unpack(centre), radius, limit)
        except BallTooLarge:
            self.oracle.allow(limit + 1)
            raise LookupLimitExceeded(
                f"the ball of radius {radius:,} has more than {limit:,} points, the most that a "
                "filter reads at once; narrow the bounds or use a larger Lipschitz constant"
            ) from None
        return self._read_rows(ball), ball.distances

    def _read_rows(self, ball: Ball) -> Integers:
        """The id of each point of the ball, after looking up those that are new."""
        ids = np.empty(len(ball), dtype=np.int64)
        for start in range(0, len(ball), self._batch):
            self.oracle.check_in()
            rows = slice(start, start + self._batch)
            keys = _keys(self._words_of(ball, ball.moves[rows]))
            ids[rows] = np.fromiter(map(self._ids.get, keys.tolist(), repeat(-1)), np.int64)
            new = (ids[rows] < 0).nonzero()[0]
            if len(new):
                unread = start + new
                hashes = self._hashes_of(ball, ball.moves[unread])
                added = self._add(ball.points(unread, self._dtype), keys[new].tolist(), hashes)
                ids[unread] = np.arange(added.start, added.stop)
        return ids

    def _add(self, points: NDArray[Any], keys: list[Any], hashes: Hashes) -> range:
        ids = self._read(points)
        self._keys += keys
        self._ids.update(zip(keys, ids, strict=True))
        self._hashes = store(self._hashes, ids, hashes)
        return ids

    def _hashes_of(self, ball: Ball, moves: NDArray[Any]) -> Hashes:
        hashes = np.full(len(moves), self._axis_hash @ ball.centre.view(np.uint64))
        change = self._axis_hash[ball.axes] * ball.steps.view(np.uint64)
        for move in moves.T:
            hashes += change.take(move)
        return hashes

    def _pack(self, point: Integers) -> Integers:
        return np.add.reduceat(point * self._weight, self._word_starts)

    def _words_of(self, ball: Ball, moves: NDArray[Any]) -> Integers:
        """A row for each point: its words, less those of the first point read."""
        words = np.empty((len(moves), len(self._origin)), dtype=np.int64)
        words[:] = self._pack(ball.centre) - self._origin
        change = self._weight[ball.axes] * ball.steps
        flat = words.reshape(-1)
        if len(self._origin) == 1:
            for move in moves.T:
                flat += change.take(move)
        else:
            starts = np.arange(len(moves)) * len(self._origin)
            for move in moves.T:
                flat[starts + self._word[ball.axes[move]]] += change[move]
        return words

    def _unpack(self, v: int) -> Integers:
        key, words = self._keys[v], self._origin.copy()
        if len(words) == 1:
            words += key
        else:
            pairs = np.frombuffer(key + bytes(-len(key) % 16), dtype="<i8").reshape(-1, 2)
            words[pairs[:, 1] - 1] += pairs[:, 0]
        return words[self._word] // self._weight % self._sides


def _keys(words: Integers) -> NDArray[Any]:
    """The key of each row: its only word, or the (word, place) pairs of those that are not 0."""
    count, width = words.shape
    if width == 1:
        return words[:, 0]
    flat = words.reshape(-1)
    changed = np.flatnonzero(flat != 0)
    row, word = np.divmod(changed, width)
    counts = np.bincount(row, minlength=count)
    slot = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    pairs = np.zeros((count, max(1, counts.max()), 2), dtype="<i8")
    pairs[row, slot, 0] = flat[changed]
    pairs[row, slot, 1] = word + 1
    # NumPy drops a byte string's trailing zeros, so a key does not depend on the padding.
    return pairs.reshape(count, -1).view(f"S{pairs[0].nbytes}")[:, 0]
