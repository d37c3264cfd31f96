"""A maximal matching, one vertex's partner at a time, in place of the paper's GhaMatch.

It is the matching that a greedy pass over all edges would build, in a random order fixed by the
seed. So it is always maximal and does not depend on the order of queries. Unlike GhaMatch's, its
cost is bounded only on average.
"""

import hashlib
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from tightlip_filters.ball import Integers
from tightlip_filters.local.memo import Hashes, Memo

# A waiting vertex keeps only its next few neighbours, so that a long chain takes little memory.
_SHORTLIST = 64


class LocalMatching:
    """The greedy matching of a graph. `neighbors(v)` follows one total order on all edges.

    `neighbors` and `checkpoint` may raise; asking again goes on from the pairs already settled.
    """

    def __init__(
        self,
        neighbors: Callable[[int], Iterable[int]],
        checkpoint: Callable[[], object] = lambda: None,
    ) -> None:
        self._neighbors = neighbors
        self._checkpoint = checkpoint
        self._partners: dict[int, int | None] = {}
        self._shortlists: dict[int, list[int]] = {}

    def partner(self, v: int) -> int | None:
        """The vertex that is matched with `v`, if any."""
        # Greedy takes an edge that is the first remaining one at both of its ends. Follow first
        # edges until two vertices point at each other: each step is to an earlier edge.
        chain, waiting = [v], {v}
        while v not in self._partners:
            self._checkpoint()
            last = chain[-1]
            choice = self._first_free(last)
            if choice is None:
                self._settle(chain.pop(), None)
            elif chain[-2:] == [choice, last]:
                self._settle(chain.pop(), choice)
                self._settle(chain.pop(), last)
            elif choice in waiting:
                raise ValueError("graph must be undirected, but neighbors() is not symmetric")
            else:
                chain.append(choice)
                waiting.add(choice)
        return self._partners[v]

    def _first_free(self, v: int) -> int | None:
        known = self._shortlists.get(v)
        if known is not None:
            choice = next((w for w in known if w not in self._partners), None)
            if choice is not None or len(known) < _SHORTLIST:
                return choice
        free = (w for w in self._neighbors(v) if w not in self._partners)
        known = self._shortlists[v] = list(islice(free, _SHORTLIST))
        return known[0] if known else None

    def _settle(self, v: int, partner: int | None) -> None:
        self._partners[v] = partner
        del self._shortlists[v]


class RandomOrder:
    """A total order on the edges between a memo's vertices, by a hash keyed with the seed."""

    def __init__(self, memo: Memo, seed: int, stream: int = 0) -> None:
        self._memo = memo
        digest = hashlib.blake2b(f"{seed:x}/{stream}".encode(), digest_size=8).digest()
        self._key = np.uint64(int.from_bytes(digest))

    def sort(self, v: int, others: Integers) -> Iterable[int]:
        """Put the neighbours of `v` in the order of their edges."""
        if len(others) < 2:
            return map(int, others)
        ends = _mix(self._memo.hashes(np.append(others, v)) ^ self._key)
        ranks = _mix(ends[:-1] + ends[-1])
        order = ranks.argsort()
        others, ranks = others[order], ranks[order]
        if (ranks[1:] == ranks[:-1]).any():
            # Equal ranks go by the names of both ends, which at one vertex is by the other's name.
            names = map(self._memo.name, others.tolist())
            return [w for *_, w in sorted(zip(ranks.tolist(), names, others.tolist(), strict=True))]
        return map(int, others)


def _mix(x: Hashes) -> Hashes:
    """The finaliser of SplitMix64: a permutation in which each bit depends on all the others."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
