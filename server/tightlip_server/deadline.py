"""Hides how long private work takes."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tightlip_server import metrics

log = logging.getLogger(__name__)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Leave the block only when `seconds`, a public figure, have passed, even on an exception.

    After an overrun the deadline doubles until it lies ahead. The exit time then shows the number
    of doublings and nothing finer.
    """
    start = time.monotonic()
    try:
        yield
    finally:
        allowed = max(seconds, 1e-4)
        overran = time.monotonic() - start > allowed
        while time.monotonic() - start > allowed:
            allowed *= 2
        time.sleep(max(0.0, start + allowed - time.monotonic()))
        metrics.DEADLINES.inc()
        if overran:
            metrics.OVERRUNS.inc()
            log.warning("a private step overran its deadline", extra={"deadline": seconds})
