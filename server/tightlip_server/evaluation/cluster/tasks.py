"""The two tasks that run on a Dask worker, and all that they are told.

Their arguments are JSON and numbers. The analyst's function stays text until it is in the sandbox.
"""

import atexit
import contextlib
import math
import pkgutil
import sys
import threading
import time
from importlib.metadata import version
from typing import Self

from pydantic import BaseModel, ConfigDict

from tightlip import FunctionError, wire
from tightlip_server.errors import OperatorError
from tightlip_server.evaluation.region import Box, numbering
from tightlip_server.sandbox import Sandbox
from tightlip_server.settings import Settings

# With other versions of these, one table could hold the values of two different functions.
_PACKAGES = ("tightlip", "cloudpickle", "numpy", "pandas", "scipy", "statsmodels")
_BATCH_SECONDS = 0.025
_BATCH_COORDINATES = 2**19


class Terms(BaseModel):
    """The server's sandbox, which a worker must match. No other setting leaves the server."""

    model_config = ConfigDict(frozen=True)

    reduced_sandbox: bool
    worker_memory_mb: int
    trial_seconds: float
    versions: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(
            reduced_sandbox=settings.reduced_sandbox,
            worker_memory_mb=settings.worker_memory_mb,
            trial_seconds=settings.trial_seconds,
            versions=_versions(),
        )


class Order(BaseModel):
    """All that a worker learns of a query. Each field is public."""

    terms: Terms
    function: wire.Function
    shape: tuple[int, ...]
    box: Box


_sandboxes: dict[Terms, Sandbox] = {}
_starting = threading.Lock()


def enlist(terms: bytes) -> list[str]:
    """Start and test the sandbox, and list the modules here. Raises OperatorError."""
    _sandbox(Terms.model_validate_json(terms))
    return modules()


def modules() -> list[str]:
    """The top-level modules that are installed on this machine."""
    return [module.name for module in pkgutil.iter_modules()]


def keep(order: bytes) -> bytes:
    """Holds a large order on the cluster, so that the server sends it once."""
    return order


def look_up(text: bytes, start: int, stop: int, seconds: float) -> tuple[bytes, float, bool]:
    """Evaluate the points numbered from `start`, until `stop` or for about `seconds`.

    Returns the values so far, the time they took, and whether the function crashed or stalled. A
    stall ends after the trial's time limit, so no function can hold a worker for longer.
    """
    order = Order.model_validate_json(text)
    sandbox, points = _sandbox(order.terms), numbering(order.box)
    until = time.monotonic() + order.terms.trial_seconds
    most = max(1, _BATCH_COORDINATES // len(order.box.low))
    parts: list[bytes] = []
    with (
        contextlib.suppress(FunctionError),
        sandbox.load(order.function, order.shape, until) as worker,
    ):
        size, began = 1, time.monotonic()
        while start < stop and (before := time.monotonic()) < began + seconds:
            end = min(start + size, stop)
            values = next(worker.evaluate(points(start, end), math.inf, until), None)
            if values is None:
                break
            parts.append(values.tobytes())
            # Batches follow the measured speed, since real points can be slower than the trial's.
            growth = min(16, _BATCH_SECONDS / max(time.monotonic() - before, 1e-6))
            start, size = end, max(1, min(most, int(size * growth)))
        else:
            return b"".join(parts), time.monotonic() - began, False
    return b"".join(parts), 0.0, True


def _versions() -> tuple[str, ...]:
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return python, *(f"{name} {version(name)}" for name in _PACKAGES)


def _sandbox(terms: Terms) -> Sandbox:
    """The only way to a sandbox here. One that fails its self-test is never returned."""
    with _starting:
        if terms not in _sandboxes:
            for ours, theirs in zip(_versions(), terms.versions, strict=True):
                if ours != theirs:
                    raise OperatorError(f"The worker has {ours}, and the server has {theirs}.")
            settings = Settings.from_environment(**terms.model_dump(exclude={"versions"}))
            _sandboxes[terms] = Sandbox(settings).__enter__()
            atexit.register(_sandboxes[terms].close)
        return _sandboxes[terms]
