"""The ℓ0 filter on a whole table: the paper's GlobalFilter0.

Both ends of a maximal matching in the violation graph form a vertex cover of at most twice the
least size. The other entries violate nothing among themselves, and are extended to the cover.

The matching grows in three stages, each slower for a pair than the one before: along lines, by
`scan`, and by the search of `matching`. Only the last is sure to leave no violation.

One departure: the paper gives a covered entry the lowest value that the others allow. Here it
starts from its own value, so the innocent partner of a spike mostly keeps that, and a slope that
is too steep everywhere becomes a gentler slope instead of a constant.
"""

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.whole import kernels
from tightlip_filters.whole.kernels import GONE
from tightlip_filters.whole.matching import match_the_rest
from tightlip_filters.whole.scan import match_by_scan
from tightlip_filters.whole.steps import Table, lines_along


def replace_violations(table: Table, step: int, axes: list[int]) -> None:
    """Repair, in place, a C-contiguous table of values from 0 to `MAX_SPREAD`."""
    # Matched entries are set to GONE. Most violations lie along an axis, where matching is cheap.
    kept, floor, ceiling = np.empty((3, *table.shape), dtype=np.int64)
    kept[...] = table
    for axis in axes:
        kernels.match_lines(lines_along(kept, axis), step)
    worth_a_scan = kept.size
    while (highs := _bound(kept, step, floor, ceiling)).size:
        # Scans go on while each clears a quarter of what is left. The search leaves nothing.
        if highs.size <= worth_a_scan:
            match_by_scan(kept, step, highs, np.flatnonzero(kept < floor))
            worth_a_scan = highs.size * 3 // 4
        else:
            match_the_rest(kept, step, axes)
    # The floor and the ceiling are Lipschitz and meet on the kept entries, so the result, which
    # lies between them, keeps those.
    _highest_below(np.clip(table, floor, ceiling, out=table), step)


def _bound(kept: Table, step: int, floor: Table, ceiling: Table) -> NDArray[np.intp]:
    """Fill in the range that the kept entries allow at each point, and list those above it."""
    gone = kept == GONE
    ceiling[...] = kept
    _highest_below(ceiling, step)
    # The floor is the ceiling of the mirror image.
    np.putmask(np.negative(kept, out=floor), gone, GONE)
    np.negative(_highest_below(floor, step), out=floor)
    return np.flatnonzero((kept > ceiling) & ~gone)


def _highest_below(table: Table, step: int) -> Table:
    """Lower the table in place to `min_y table[y] + step * dist(x, y)`, which is Lipschitz."""
    for axis in range(table.ndim):
        kernels.sweep(lines_along(table, axis), step)
    return table
