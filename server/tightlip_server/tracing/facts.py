"""What the prover knows about one node."""

from dataclasses import dataclass
from typing import NamedTuple

from tightlip_server.tracing.interval import Interval
from tightlip_server.tracing.node import Floats


class Unprovable(Exception):
    """No Lipschitz constant was found. The message names the operation and a rewrite."""


class Link(NamedTuple):
    """How an earlier node moves this one."""

    source: int
    slope: Interval
    choice: bool = False
    """The slopes of a node's choice links are weights that add up to at most 1."""


@dataclass(slots=True)
class Facts:
    """Claims about the *computed* values of a node, for any two neighbouring points.

    With Δ for the real difference between the computed values at the two points, each element of
    an elementwise node has

        Δ = Σ over links of s · Δsource + e,   with s in the link's slope and |e| <= error.

    For other nodes, `error` is how far Δ can be from that of the same operation on real numbers.
    """

    values: Interval
    """Holds every value. All are finite."""
    links: tuple[Link, ...] = ()
    error: Floats | None = None
    gap: float = 0.0
    """An element that moves at all moves at least this far."""
    varies: bool = True
    """False if no value depends on the input."""
