"""Bounds on how long work on private rows takes, from public sizes alone.

The constants hold about twice over on a current server core. A slower machine scales them by its
pace, which is measured once, on made-up rows.
"""

import functools
import time

import numpy as np

from tightlip.wire import Schema
from tightlip_server.datasets.layout import row_bytes
from tightlip_server.datasets.terms import Program, Term

_PASS = 1.0e-9
"""One lookup for one row."""
_CACHED_BYTES = 2**15
"""Past this size, a table of offsets, edges or counts no longer stays in the nearest cache."""


def warm_up() -> None:
    """Compile the kernels and time them. Making a view does this too, so no deadline ever does."""
    _pace()


@functools.cache
def _pace() -> float:
    from tightlip_server.datasets import kernels

    rows = 2**15
    program = Program.pack([Term.by_bin(0, list(range(65)), 1)])
    table = np.ones(rows, np.uint8), np.empty((0, rows), np.uint16), np.ones((1, rows))
    counts = np.empty(64, np.int64)
    quickest = np.inf
    for _ in range(7):
        start = time.perf_counter()
        kernels.count(*table, program.terms, program.offsets, program.edges, rows, counts)
        quickest = min(quickest, time.perf_counter() - start)
    return max(1.0, 2 * quickest / (rows * (program.passes + 3) * _PASS))


def _lookups(program: Program) -> float:
    large = program.offsets.nbytes + program.edges.nbytes > _CACHED_BYTES
    return program.passes * _PASS * (4 if large else 1)


def point_seconds(cells: int) -> float:
    return 1e-4 + cells * 2e-8


def count_seconds(program: Program, cells: int, capacity: int) -> float:
    tally = _PASS * (3 if cells <= _CACHED_BYTES else 12)
    # A long table comes from main memory, and a long count is more often interrupted.
    row = (_lookups(program) + tally) * (1.5 if capacity > 2**18 else 1)
    return _pace() * (4e-4 + cells * 4e-8 + capacity * row)


def blocks_seconds(program: Program, columns: int, width: int, capacity: int, blocks: int) -> float:
    """`width` is the bytes in one row of a frame."""
    row = _lookups(program) + 4e-8 + columns * 3e-8 + width * 2e-9
    return _pace() * (2e-3 + capacity * row + blocks * (columns + 1) * 6e-6)


def load_seconds(schema: Schema, capacity: int) -> float:
    """A bound on fetching a dataset's chunks and on `from_chunks`, with a database at 50 MB/s."""
    return 0.1 + 0.005 * len(schema.columns) + capacity * row_bytes(schema) / 50e6
