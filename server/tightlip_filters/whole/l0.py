"""The ℓ0 filter on a whole table: the paper's GlobalFilter0.

Both ends of a maximal matching in the violation graph form a vertex cover of at most twice the
least size. The other entries violate nothing among themselves, and are extended to the cover.

The matching grows in four stages, each slower for a pair than the one before: along lines, across
`diagonals`, by `scan`, and by the search of `matching`. Only the last is sure to miss nothing.

One departure: the paper gives a covered entry the lowest value that the others allow. Here it
starts from its own value, so the innocent partner of a spike mostly keeps that, and a slope that
is too steep everywhere becomes a gentler slope instead of a constant.
"""

import numpy as np

from tightlip_filters.whole import kernels
from tightlip_filters.whole.diagonals import match_diagonals
from tightlip_filters.whole.kernels import GONE
from tightlip_filters.whole.matching import match_the_rest
from tightlip_filters.whole.scan import match_by_scan
from tightlip_filters.whole.steps import Table, lines_along


def replace_violations(table: Table, step: int, axes: list[int]) -> None:
    """Repair, in place, a C-contiguous table of values from 0 to `MAX_SPREAD`."""
    # Matched entries are set to GONE. Fresh memory is slow, so these two arrays serve throughout.
    kept, limit = np.empty((2, *table.shape), dtype=np.int64)
    kept[...] = table
    for axis in axes:
        kernels.match_lines(lines_along(kept, axis), step)
    match_diagonals(kept, step)
    worth_a_scan = kept.size
    while (highs := np.flatnonzero((kept > _ceiling(kept, step, limit)) & (kept != GONE))).size:
        # Scans go on while each clears a quarter of what is left.
        if highs.size <= worth_a_scan:
            match_by_scan(kept, step, highs, np.flatnonzero(kept < _floor(kept, step, limit)))
            worth_a_scan = highs.size * 3 // 4
        else:
            match_the_rest(kept, step, axes)
    # The floor and the ceiling are Lipschitz and meet on the kept entries, so the result, which
    # lies between them, keeps those.
    ceiling, floor = limit, _floor(kept, step, kept)
    _highest_below(np.clip(table, floor, ceiling, out=table), step)


def _ceiling(kept: Table, step: int, out: Table) -> Table:
    """The highest value that the kept entries allow at each point."""
    out[...] = kept
    return _highest_below(out, step)


def _floor(kept: Table, step: int, out: Table) -> Table:
    """The lowest value that they allow, which is the ceiling of the mirror image."""
    gone = kept == GONE
    np.putmask(np.negative(kept, out=out), gone, GONE)
    return np.negative(_highest_below(out, step), out=out)


def _highest_below(table: Table, step: int) -> Table:
    """Lower the table in place to `min_y table[y] + step * dist(x, y)`, which is Lipschitz."""
    for axis in range(table.ndim):
        kernels.sweep(lines_along(table, axis), step)
    return table
