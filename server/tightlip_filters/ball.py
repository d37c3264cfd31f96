"""The points of a grid near one vertex, listed with NumPy and kept as offsets from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tightlip_filters.grid import Grid

Integers = NDArray[np.int64]

MAX_POINTS = 2**25


class BallTooLarge(ValueError):
    """The ball has more points than the caller allows. Raised before they are stored."""


class Ball:
    """The vertices of `grid` within `radius` of `centre`. Row 0 is the centre.

    A point is stored as at most min(d, radius) moves along distinct axes, so a ball in a thousand
    dimensions is as small as one in three. Move i goes `steps[i]` along `axes[i]`; row j of
    `moves` lists those of point j, padded with move 0, which goes nowhere.
    """

    def __init__(
        self, grid: Grid, centre: Sequence[int] | NDArray[Any], radius: int, limit: int = MAX_POINTS
    ) -> None:
        if radius < 0:
            raise ValueError("a ball's radius cannot be negative")
        self.centre: Integers = np.array(centre, dtype=np.int64)
        self._dtype = grid.dtype
        self._limit = limit
        # A ball holds a path as long as its radius, unless it is already the whole grid.
        radius = min(radius, limit)
        d = len(self.centre)
        down = np.minimum(self.centre, radius)
        up = np.minimum(np.array(grid.sides) - 1 - self.centre, radius)

        axes, steps = self._ranges(-down, down + up + 1, already=1 - d)
        # Sorted by length and then by axis, the moves that may extend a point are in runs. Of the
        # d moves of length 0, the last is kept.
        position = np.abs(steps) * d + axes
        order = position.argsort(kind="stable")[d - 1 :]
        self.axes: Integers = axes[order]
        self.steps: Integers = steps[order]
        position = position[order]
        longest_from = np.zeros(d + 1, dtype=np.int64)
        np.maximum.accumulate(np.maximum(down, up)[::-1], out=longest_from[-2::-1])

        # Level k has the points that differ from the centre on k axes. Each comes from a point
        # of the level before, by one move along a later axis. Level 1 is the moves themselves.
        move = np.arange(1, len(order))
        levels = [move.astype(np.min_scalar_type(len(order)))[:, None]]
        distances = [np.zeros(1, dtype=np.int64), np.abs(self.steps[1:])]
        count = len(order)
        while len(levels) < radius:
            next_axis = self.axes[move] + 1
            room = np.minimum(radius - distances[-1], longest_from[next_axis])
            if not room.any():
                break
            parent, length = self._ranges(1, room, count)
            first = position.searchsorted(length * d + next_axis[parent])
            run, move = self._ranges(first, position.searchsorted((length + 1) * d) - first, count)
            parent = parent[run]
            column = move.astype(levels[0].dtype)[:, None]
            levels.append(np.concatenate((levels[-1][parent], column), axis=1))
            distances.append(distances[-1][parent] + length[run])
            count += len(move)

        self.distances: Integers = np.concatenate(distances)
        self.moves: NDArray[Any] = np.zeros((count, len(levels)), dtype=levels[0].dtype)
        start = 1
        for k, level in enumerate(levels, start=1):
            self.moves[start : start + len(level), :k] = level
            start += len(level)

    def __len__(self) -> int:
        return len(self.distances)

    def points(self, rows: slice | Integers = slice(None), dtype: DTypeLike | None = None) -> Any:
        """These rows as an (m, d) array, by default of the grid's narrowest type."""
        moves = self.moves[rows]
        d = len(self.centre)
        points = np.empty((len(moves), d), dtype=self._dtype if dtype is None else dtype)
        points[:] = self.centre.astype(points.dtype)
        targets = (self.centre[self.axes] + self.steps).astype(points.dtype)
        starts = np.arange(len(moves)) * d
        # Padding is written first, so that it cannot undo a move along the last axis.
        for move in moves.T[::-1]:
            points.reshape(-1)[starts + self.axes.take(move)] = targets.take(move)
        return points

    def _ranges(
        self, starts: Integers | int, lengths: Integers, already: int
    ) -> tuple[Integers, Integers]:
        """Join the ranges [start, start + length): which range each member is from, and itself."""
        ends = lengths.cumsum()
        if already + int(ends[-1]) > self._limit:
            raise BallTooLarge(f"the ball has more than {self._limit:,} points")
        owner = np.arange(len(lengths)).repeat(lengths)
        return owner, np.arange(len(owner)) + (starts + lengths - ends)[owner]
