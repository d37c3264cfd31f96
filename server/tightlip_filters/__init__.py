"""Lipschitz filters and testers. Mathematics only: no I/O and no noise."""

from tightlip_filters.envelope import Envelope
from tightlip_filters.tree import Tree
from tightlip_filters.whole import largest_step, repair, repair_units, steepest_edge, warm_up

__all__ = [
    "Envelope",
    "Tree",
    "largest_step",
    "repair",
    "repair_units",
    "steepest_edge",
    "warm_up",
]
