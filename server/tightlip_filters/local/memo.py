"""The record of a function's values, through which a filter makes every lookup."""

import math
import numbers
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.ball import Integers

Floats = NDArray[np.float64]
Hashes = NDArray[np.uint64]

# Recent balls are kept, up to about this many points in all. Each counts a little extra for itself.
_CACHED_POINTS = 2**21
_BALL_OVERHEAD = 32


class LookupLimitExceeded(RuntimeError):
    """An answer needs more lookups than are allowed. Answers already given stay valid."""


@dataclass(frozen=True)
class Oracle:
    """A function, and the caller's terms for reading it."""

    f: Callable[[Any], Any]
    vectorized: bool = False
    narrow: bool = False
    max_lookups: int | None = None
    checkpoint: Callable[[], object] | None = None

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function of a vertex, not {type(self.f).__name__}")
        if self.max_lookups is not None and not self.max_lookups >= 1:
            raise ValueError("max_lookups must be at least 1, or None for no limit")

    def check_in(self) -> None:
        """Give the caller a chance to stop the work by raising."""
        if self.checkpoint is not None:
            self.checkpoint()

    def allow(self, lookups: int) -> None:
        """Raise unless this many lookups in all are within the limit."""
        if self.max_lookups is not None and lookups > self.max_lookups:
            raise LookupLimitExceeded(
                f"this needs more than max_lookups={self.max_lookups:,} lookups; raise the limit, "
                "narrow the bounds or use a larger Lipschitz constant"
            )

    def read(self, batch: NDArray[Any] | list[Any]) -> Floats:
        """The values at the rows of an array or at a list of vertices; NaN where undefined."""
        self.check_in()
        if self.vectorized:
            # The function may sort or empty a list, which the memo still needs.
            return _numbers(self.f(batch.copy() if isinstance(batch, list) else batch), len(batch))
        vertices: Iterable[Any] = batch if isinstance(batch, list) else map(tuple, batch.tolist())
        return _numbers([self.f(vertex) for vertex in vertices], len(batch))


def _numbers(results: Any, count: int) -> Floats:
    wrong_shape = f"f must return one number for each vertex, and was given {count}"
    try:
        array = np.asarray(results)
    except ValueError:
        raise ValueError(wrong_shape) from None
    if array.shape != (count,):
        raise ValueError(f"{wrong_shape}; the results have shape {array.shape}")
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    return np.array([_number(result) for result in results], dtype=np.float64)


def _number(result: Any) -> float:
    if result is None:
        return math.nan
    if not isinstance(result, numbers.Real | Decimal | np.bool_):
        raise TypeError(f"f must return a real number or None, not {type(result).__name__}")
    try:
        return float(result)
    except OverflowError:
        return -math.inf if result < 0 else math.inf


class Memo(ABC):
    """Reads each vertex once, and numbers the vertices 0, 1, 2... as it reads them.

    The algorithms work on these ids. Ids depend on the order of queries, so a choice between
    vertices must rest on `hashes` and `name`, which do not.
    """

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.lookups = 0
        self.values: Floats = np.empty(0)
        self._balls: OrderedDict[int, tuple[int, Integers, Integers]] = OrderedDict()
        self._cached = 0

    @abstractmethod
    def find(self, vertex: Any) -> int:
        """The id of `vertex`, which is read if it is new."""

    @abstractmethod
    def vertex(self, v: int) -> Any:
        """The vertex with this id."""

    @abstractmethod
    def hashes(self, ids: Integers) -> Hashes:
        """A hash of each vertex that is the same in every process. Two may be equal."""

    @abstractmethod
    def name(self, v: int) -> Any:
        """A sort key that tells vertices apart, and is the same in every process."""

    @abstractmethod
    def _read_ball(self, centre: int, radius: int) -> tuple[Integers, Integers]: ...

    def ball(self, centre: int, radius: int) -> tuple[Integers, Integers]:
        """Read all vertices within `radius` of `centre`. Return their ids and distances."""
        self.oracle.check_in()
        if radius == 0:
            return np.array([centre]), np.array([0])
        if centre not in self._balls or self._balls[centre][0] < radius:
            self._remember(centre, radius, *self._read_ball(centre, radius))
        self._balls.move_to_end(centre)
        known, ids, distances = self._balls[centre]
        if known == radius:
            return ids, distances
        near = distances <= radius
        return ids[near], distances[near]

    def _remember(self, centre: int, radius: int, ids: Integers, distances: Integers) -> None:
        if centre in self._balls:
            self._cached -= len(self._balls.pop(centre)[1]) + _BALL_OVERHEAD
        self._cached += len(ids) + _BALL_OVERHEAD
        while self._balls and self._cached > _CACHED_POINTS:
            self._cached -= len(self._balls.popitem(last=False)[1][1]) + _BALL_OVERHEAD
        self._balls[centre] = radius, ids, distances

    def _read(self, batch: NDArray[Any] | list[Any]) -> range:
        """Look up new vertices and return their ids. If this raises, nothing has changed."""
        ids = range(self.lookups, self.lookups + len(batch))
        self.oracle.allow(ids.stop)
        self.values = store(self.values, ids, self.oracle.read(batch))
        self.lookups = ids.stop
        return ids


def store(array: NDArray[Any], where: range, items: NDArray[Any]) -> NDArray[Any]:
    """Write `items` into `array`, or into a copy twice as long if they do not fit."""
    if where.stop > len(array):
        array = np.concatenate((array, np.empty(where.stop, dtype=array.dtype)))
    array[where.start : where.stop] = items
    return array
