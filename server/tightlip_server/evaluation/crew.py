"""Spreads lookups over workers, and confines a crash or a stall to the points that cause it.

The workers keep their state from one point to the next. So the points must be public, or the
client trusted.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from tightlip import wire
from tightlip.errors import FunctionError
from tightlip_server.sandbox import Sandbox, Trial, Worker
from tightlip_server.sandbox.worker import Points, Values

# A batch is long enough to hide its round trip, and short enough to keep all cores busy.
_BATCH_SECONDS = 0.025
_BATCH_COORDINATES = 2**19
# Below this much work for each, another worker costs more than it saves.
_SECONDS_PER_WORKER = 0.004
_MAX_FAILED_LOADS = 3


class Crew:
    """Up to `settings.cores` workers that hold one function, and `seconds` to use them in."""

    def __init__(
        self,
        sandbox: Sandbox,
        function: wire.Function,
        shape: Sequence[int],
        trial: Trial,
        seconds: float,
    ) -> None:
        self._until = until = time.monotonic() + seconds
        self._load = partial(sandbox.load, function, shape, until)
        self._workers: list[Worker | None] = [None] * sandbox.settings.cores
        self._dimension = math.prod(shape)
        self._each = max(trial.seconds_per_lookup, 1e-7)
        self._cold = trial.cold_seconds
        # How long one point may take. Real points can be much slower than the trial's.
        self._patience = max(min(seconds / 10, 5), 20 * self._each, 5 * self._cold)
        if trial.modules:
            # Each worker imports these again, perhaps in its first call.
            self._patience = max(self._patience, min(sandbox.settings.trial_seconds, seconds / 2))

    def close(self) -> None:
        for worker in filter(None, self._workers):
            worker.close()

    def run(self, count: int, points: Callable[[int, int], Points]) -> tuple[Values, bool]:
        """The values of `points(0, count)`, and whether the time sufficed to try them all."""
        values = np.full(count, math.nan)
        if not count:
            return values, True
        worthwhile = int(count * self._each / (_SECONDS_PER_WORKER + self._cold))
        hands = max(1, min(len(self._workers), count, worthwhile))
        most = max(1, min(_BATCH_SECONDS / self._each, _BATCH_COORDINATES / self._dimension))
        size = math.ceil(count / (hands * math.ceil(count / (hands * int(most)))))
        batches = deque((start, min(start + size, count), False) for start in range(0, count, size))
        stop = threading.Event()

        def work(hand: int) -> None:
            try:
                self._work(hand, batches, points, values, stop)
            except BaseException:
                stop.set()
                raise

        if hands == 1:
            work(0)
        else:
            with ThreadPoolExecutor(hands - 1, "lookups") as pool:
                others = pool.map(work, range(1, hands))
                work(0)
                list(others)
        return values, not batches or time.monotonic() < self._until

    def _work(
        self,
        hand: int,
        batches: deque[tuple[int, int, bool]],
        points: Callable[[int, int], Points],
        values: Values,
        stop: threading.Event,
    ) -> None:
        failed_loads = 0
        while time.monotonic() < self._until and not stop.is_set():
            try:
                start, end, one_by_one = batches.popleft()
            except IndexError:
                return
            one_by_one = one_by_one or end - start == 1
            patience = self._patience + (0 if one_by_one else 4 * self._each * (end - start))
            try:
                worker = self._workers[hand] = self._workers[hand] or self._load()
                for part in worker.evaluate(points(start, end), patience, self._until, one_by_one):
                    values[start : start + len(part)] = part
                    start += len(part)
            except FunctionError:
                batches.append((start, end, one_by_one))
                failed_loads += 1
                if failed_loads == _MAX_FAILED_LOADS:
                    return
                continue
            failed_loads = 0
            if start < end:
                # Skip the point at fault, once it is known. What is left goes to the back, so that
                # the sound batches are done first.
                start += one_by_one and time.monotonic() < self._until
                if start < end:
                    batches.append((start, end, True))
