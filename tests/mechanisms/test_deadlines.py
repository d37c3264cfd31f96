"""Outside the `local` evaluation, x is touched only inside deadlines that do not depend on it."""

import time
from contextlib import contextmanager

import numpy as np
import pytest

from tests.direct import BY_NAME, Mechanism
from tightlip_server import metrics, noise
from tightlip_server.deadline import deadline, warm_up
from tightlip_server.mechanisms.parts.base import Context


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


class Clock:
    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr("tightlip_server.deadline.time", self)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize(("work", "exit_time"), [(0, 1), (0.9, 1), (1.1, 2), (1.9, 2), (5, 8)])
def test_a_deadline_hides_the_work_and_counts_overruns(monkeypatch, work, exit_time):
    clock = Clock(monkeypatch)
    before = metrics.REGISTRY.get_sample_value("tightlip_deadline_overruns_total")
    with pytest.raises(KeyError), deadline(1, busy=False):
        clock.sleep(work)
        raise KeyError
    assert clock.now == pytest.approx(exit_time)
    after = metrics.REGISTRY.get_sample_value("tightlip_deadline_overruns_total")
    assert after - before == (work > 1)


@pytest.mark.parametrize("busy", [True, False])
def test_a_deadline_keeps_its_core_busy_once_the_work_is_done(busy):
    warm_up()
    start, cpu = time.monotonic(), time.thread_time()
    with deadline(0.3, busy=busy):
        pass
    assert time.monotonic() - start >= 0.3
    # On any machine, a sleep takes far less CPU time than this, and a loop far more.
    assert (time.thread_time() - cpu > 0.005) == busy
