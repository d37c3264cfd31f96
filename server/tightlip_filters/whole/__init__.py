"""The ℓ0 and ℓ1 filters on a whole array, which never list its violation graph."""

from tightlip_filters.whole.arrays import repair
from tightlip_filters.whole.steps import largest_step, steepest_edge
from tightlip_filters.whole.units import repair_units, warm_up

__all__ = ["largest_step", "repair", "repair_units", "steepest_edge", "warm_up"]
