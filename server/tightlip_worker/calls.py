"""Calls a function on many points, adding as little as possible to the cost of each call."""

import contextlib
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from tightlip_worker.functions import PLAIN, Function, number

_RUN = 1024


def values(function: Function, arguments: np.ndarray[Any, Any]) -> bytes:
    """One float64 for each argument: NaN where the function raised or gave no number."""
    return b"".join(_runs(function, arguments))


def _runs(function: Function, arguments: np.ndarray[Any, Any]) -> Iterator[bytes]:
    """Plain numbers are checked and converted a run at a time, in C.

    Any other result could be an array that the next call overwrites. So the first run is of one
    point, and after such a result each one is converted as it comes.
    """
    start, size, call = 0, 1, function
    while start < len(arguments):
        results = _results(call, arguments[start : start + size])
        start, size = start + size, _RUN
        packed = None
        if PLAIN.issuperset(map(type, results)):
            with contextlib.suppress(struct.error, OverflowError):
                packed = struct.pack(f"{len(results)}d", *results)
        if packed is None:
            packed = struct.pack(f"{len(results)}d", *_results(number, results))
            call = lambda x: number(function(x))  # noqa: E731
        yield packed


def _results(function: Function, arguments: Any) -> list[Any]:
    results: list[Any] = []
    calls, count = map(function, arguments), len(arguments)
    while len(results) < count:
        # After an exception, StopIteration included, `calls` goes on with the next argument.
        with contextlib.suppress(BaseException):
            results.extend(calls)
        if len(results) < count:
            results.append(math.nan)
    return results
