import base64
import contextlib
import sys
import time
from pathlib import Path

import cloudpickle
import numpy as np

from tightlip import wire
from tightlip_server.sandbox import Trial

# For functions whose trial is beside the point. Its cold time makes isolated slots generous.
QUICK = Trial(values=[], seconds_per_lookup=1e-5, cold_seconds=0.005)


def source(text):
    return wire.Function(source=text)


def pickled(function, **versions):
    """`function` must be a lambda or a nested function, which are pickled by value."""
    versions = {"python": "{}.{}".format(*sys.version_info), "numpy": np.__version__} | versions
    return wire.Function(pickle=base64.b64encode(cloudpickle.dumps(function)).decode(), **versions)


def trial(sandbox, function, points=((1, 2),)):
    points = np.array(points)
    function = source(function) if isinstance(function, str) else function
    with sandbox.load(function, points.shape[1:]) as worker:
        return worker.trial(points)


@contextlib.contextmanager
def impatient(sandbox, seconds):
    before = sandbox.settings
    sandbox.settings = before.model_copy(update={"trial_seconds": seconds})
    try:
        yield
    finally:
        sandbox.settings = before


def living():
    """The parent of every process that is not a zombie."""
    parents = {}
    for file in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, ValueError):
            state, parent = file.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(file.parent.name)] = int(parent)
    return parents


def descendants(pid):
    parents, found = living(), {pid}
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found - {pid}


def eventually(condition, seconds=30):
    until = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < until, "the condition never held"
        time.sleep(0.02)
