"""The memo for any undirected graph, which finds balls by breadth-first search."""

import dataclasses
import hashlib
import numbers
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from tightlip_filters.ball import Integers
from tightlip_filters.local.memo import Hashes, Memo, Oracle

BATCH_VERTICES = 2**14


class Graph(Protocol):
    """An undirected graph with hashable vertices. It may be disconnected or infinite."""

    def neighbors(self, vertex: Any, /) -> Iterable[Any]: ...


class GraphMemo(Memo):
    """Keeps the vertices as they are, in a dictionary."""

    def __init__(self, oracle: Oracle, graph: Graph) -> None:
        if not callable(getattr(graph, "neighbors", None)):
            raise TypeError("graph must be a Grid, or have a method neighbors(vertex)")
        if getattr(graph, "is_directed", bool)():
            raise ValueError("graph must be undirected; in networkx, pass graph.to_undirected()")
        super().__init__(oracle)
        self._graph = graph
        self._vertices: list[Hashable] = []
        self._ids: dict[Hashable, int] = {}
        self._hashes: dict[int, int] = {}

    def find(self, vertex: Hashable) -> int:
        self._add([vertex])
        return self._ids[vertex]

    def vertex(self, v: int) -> Hashable:
        return self._vertices[v]

    def hashes(self, ids: Integers) -> Hashes:
        for v in ids.tolist():
            if v not in self._hashes:
                text = self.name(v).encode(errors="backslashreplace")
                self._hashes[v] = int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())
        return np.array([self._hashes[v] for v in ids.tolist()], dtype=np.uint64)

    def name(self, v: int) -> str:
        return stable_name(self._vertices[v])

    def _read_ball(self, centre: int, radius: int) -> tuple[Integers, Integers]:
        reached = [self._vertices[centre]]
        distances = {reached[0]: 0}
        needed = self.lookups
        for vertex in reached:
            if distances[vertex] == radius:
                break
            self.oracle.check_in()
            for neighbor in self._graph.neighbors(vertex):
                if neighbor not in distances:
                    # Checked before reading, so that the search itself stays within the limit.
                    needed += neighbor not in self._ids
                    self.oracle.allow(needed)
                    distances[neighbor] = distances[vertex] + 1
                    reached.append(neighbor)
        self._add(reached)
        return np.array([self._ids[v] for v in reached]), np.array(list(distances.values()))

    def _add(self, vertices: list[Hashable]) -> None:
        new = [vertex for vertex in vertices if vertex not in self._ids]
        for start in range(0, len(new), BATCH_VERTICES):
            batch = new[start : start + BATCH_VERTICES]
            self._ids.update(zip(batch, self._read(batch), strict=True))
            self._vertices += batch


def stable_name(vertex: Any) -> str:
    """Text that is the same for equal vertices in every process, as `hash` and `repr` are not."""
    if isinstance(vertex, np.generic):
        vertex = vertex.item()
    if isinstance(vertex, str):
        return str.__repr__(vertex)
    if isinstance(vertex, numbers.Rational):
        return f"{vertex.numerator}/{vertex.denominator}"
    if isinstance(vertex, float) and np.isfinite(vertex):
        return stable_name(Fraction(vertex))
    if isinstance(vertex, tuple):
        return f"({','.join(map(stable_name, vertex))})"
    if isinstance(vertex, frozenset):
        return f"{{{','.join(sorted(map(stable_name, vertex)))}}}"
    kind: Any = type(vertex)
    if dataclasses.is_dataclass(vertex):
        fields = (getattr(vertex, f.name) for f in dataclasses.fields(vertex) if f.compare)
        return f"{kind.__qualname__}{stable_name(tuple(fields))}"
    if kind.__repr__ is object.__repr__ and kind.__eq__ is not object.__eq__:
        # The default text is an address, which differs between copies of one vertex.
        raise TypeError(f"vertices of type {kind.__name__} need a __repr__ that identifies them")
    return repr(vertex)
