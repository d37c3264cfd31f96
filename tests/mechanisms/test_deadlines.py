"""Outside the `local` evaluation, x is touched only inside deadlines that do not depend on it."""

from contextlib import contextmanager

import numpy as np
import pytest

from tests.direct import BY_NAME, Mechanism
from tightlip_server import noise
from tightlip_server.mechanisms.base import Context


@pytest.mark.parametrize("name", [n for n in BY_NAME if n[1] != "local"], ids="-".join)
def test_reading_and_noise_happen_within_the_same_deadlines_for_every_x(name, monkeypatch):
    mechanism = Mechanism(*name, lambda x: 9 * x[0] * x[1], 2, 6, bounds=(0, 4))
    events = []

    @contextmanager
    def hold(seconds):
        events.append(seconds)
        yield
        events.append("end")

    def logged(label, step):
        def run(*arguments):
            assert events[-1] != "end"
            events.append(label)
            return step(*arguments)

        return run

    for sampler in ("laplace", "laplace_vector"):
        monkeypatch.setattr(noise, sampler, logged("noise", getattr(noise, sampler)))
    histories = set()
    for x in ([0, 0], [3, 3], [6, 1]):
        events[:] = ["end"]
        read = logged("read", lambda x=x: np.array(x))
        mechanism.route.run(Context(mechanism.evaluator, read, 0.5, hold))
        histories.add(tuple(events))
    (history,) = histories
    assert history.count("read") == 1
    assert "noise" in history
