"""Hides how long private work takes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from tightlip_server import metrics

log = logging.getLogger(__name__)


@contextmanager
def deadline(seconds: float, *, busy: bool = True) -> Iterator[None]:
    """Leave the block only when `seconds`, a public figure, have passed, even on an exception.

    The thread keeps its core busy until then. If it slept, a client with a clock on the same core
    would see when the work ended. Only a block whose load is already fixed may set `busy=False`.

    After an overrun the deadline doubles until it lies ahead. The exit time then shows the number
    of doublings and nothing finer.
    """
    wait_until = _spinner() if busy else _sleep_until
    start = time.monotonic()
    try:
        yield
    finally:
        allowed = max(seconds, 1e-4)
        overran = time.monotonic() - start > allowed
        while time.monotonic() - start > allowed:
            allowed *= 2
        wait_until(start + allowed)
        metrics.DEADLINES.inc()
        if overran:
            metrics.OVERRUNS.inc()
            log.warning("a private step overran its deadline", extra={"deadline": seconds})


def warm_up() -> None:
    """Compile the waiting loop now, and not in the first query."""
    _spinner()


def _sleep_until(end: float) -> None:
    time.sleep(max(0.0, end - time.monotonic()))


@cache
def _spinner() -> Callable[[float], None]:
    """A loop that reads the monotonic clock until a given time, without the interpreter's lock."""
    import numba
    import numpy as np

    types, clock = numba.types, time.CLOCK_MONOTONIC
    read_clock = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.voidptr))

    def spin(end: float) -> None:
        now = np.zeros(2, np.int64)
        while now[0] + 1e-9 * now[1] < end:
            read_clock(clock, now.ctypes)

    compiled: Callable[[float], None] = numba.njit("void(f8)", nogil=True)(spin)
    return compiled
