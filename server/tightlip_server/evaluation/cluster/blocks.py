"""Cuts one box into blocks for the server and the cluster, and collects their values."""

import math
import threading
import time
from collections import deque

import numpy as np

from tightlip_server.sandbox import Trial
from tightlip_server.sandbox.worker import Values

BLOCK_SECONDS = 1.0
"""A block is this short so that no query waits long for its turn, and a lost one costs little."""
_LEAST_SECONDS = 0.1


class Blocks:
    """Thread-safe. A block that is handed out may come back whole, in part, or never."""

    def __init__(self, size: int, trial: Trial, cores: int, time_limit: float) -> None:
        self._values = np.full(size, math.nan)
        self._done = np.zeros(size, dtype=bool)
        self._waiting = deque([range(size)])
        self._left, self._cores = size, cores
        self._due: dict[range, float] = {}
        self._changed = threading.Condition()
        self._each, self._cold = max(trial.seconds_per_lookup, 1e-7), trial.cold_seconds
        # Each block loads the function afresh, so it must be long beside the time to load.
        self.seconds = min(BLOCK_SECONDS + 4 * self._cold, time_limit / 2)

    def take(self) -> range | None:
        """A block for one core of the cluster."""
        with self._changed:
            block = self._cut(1, self.seconds)
            if block:
                self._due[block] = time.monotonic() + 2 * (self.seconds + self._cold)
            return block

    def take_for_server(self, cores: int, until: float) -> range | None:
        """A block for that many cores. None once the cluster holds only overdue blocks, if any."""
        with self._changed:
            while (now := time.monotonic()) < until:
                if self._waiting:
                    # The server keeps the function loaded, so short blocks cost it nothing.
                    return self._cut(cores, _LEAST_SECONDS)
                wait = min(until, max(self._due.values(), default=now)) - now
                if wait <= 0:
                    break
                self._changed.wait(wait)
            return None

    def give(self, block: range, values: Values, seconds: float = 0.0, again: bool = True) -> None:
        """Record a block's first values. The rest is handed out `again`, or left for the end."""
        rest = block[len(values) :]
        with self._changed:
            self._values[block.start : rest.start] = values
            self._done[block.start : rest.start] = True
            if len(values) and seconds:
                self._each = max(seconds / len(values), 1e-7)
            if rest and again:
                self._waiting.append(rest)
                self._left += len(rest)
            self._due.pop(block, None)
            self._changed.notify_all()

    def result(self) -> tuple[Values, list[range]]:
        """A copy of the values, which no late block can change, and the gaps in them."""
        with self._changed:
            edges = np.flatnonzero(np.diff(self._done, prepend=True, append=True))
            return self._values.copy(), [range(*pair) for pair in edges.reshape(-1, 2).tolist()]

    def _cut(self, cores: int, longest: float) -> range | None:
        if not self._waiting:
            return None
        # Blocks shrink as the work runs out, so that all cores end at about the same time.
        share = self._left * self._each / self._cores
        seconds = min(longest, max(share, _LEAST_SECONDS + 4 * self._cold))
        size = cores * math.ceil(seconds / self._each)
        whole = self._waiting.popleft()
        if rest := whole[size:]:
            self._waiting.appendleft(rest)
        self._left -= len(whole) - len(rest)
        return whole[:size]
