"""Lipschitz filters and testers. Mathematics only: no I/O and no noise."""

from tightlip_filters.anchors import AnchorPairs
from tightlip_filters.envelope import Envelope
from tightlip_filters.grid import Grid
from tightlip_filters.local.l0 import L0Filter
from tightlip_filters.local.l1 import L1Filter
from tightlip_filters.local.memo import LookupLimitExceeded
from tightlip_filters.tester import Verdict, tolerant_test
from tightlip_filters.tree import Tree
from tightlip_filters.whole import largest_step, repair, repair_units, steepest_edge, warm_up

__all__ = [
    "AnchorPairs",
    "Envelope",
    "Grid",
    "L0Filter",
    "L1Filter",
    "LookupLimitExceeded",
    "Tree",
    "Verdict",
    "largest_step",
    "repair",
    "repair_units",
    "steepest_edge",
    "tolerant_test",
    "warm_up",
]
