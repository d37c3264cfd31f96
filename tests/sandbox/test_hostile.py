"""Each program loses against its defence alone, and wins once that defence is gone."""

import contextlib
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.sandbox import hostile
from tests.sandbox.helpers import QUICK
from tests.sandbox.hostile import lookups, weakened
from tightlip_server.evaluation import isolated
from tightlip_server.sandbox.lane import Lane, Lookup

TRIAL = QUICK.model_copy(update={"modules": ["mmap"]})


@pytest.fixture(autouse=True)
def in_order_on_one_lane(monkeypatch):
    """The secret order is a defence too, and would cover for a missing one."""
    cores = isolated._cores
    monkeypatch.setattr(isolated, "_shuffled", lambda count: list(range(count)))
    monkeypatch.setattr(isolated, "_cores", lambda sandbox: cores(sandbox)[:1])


@pytest.fixture
def unhurried(monkeypatch):
    """Skips the final wait, for tests of values."""
    monkeypatch.setattr(isolated, "deadline", lambda seconds, busy: contextlib.nullcontext())


def apart(sandbox, function, points):
    sandbox.isolates = True  # a weakened sandbox may have failed its self-test
    with isolated.Isolation(sandbox, function, TRIAL) as isolation:
        return isolation.points((2,), points, len(points))


def together(sandbox, function, points):
    """The lookups in one process, where a crash takes them all."""
    with sandbox.load(function, (2,)) as worker:
        batches = worker.evaluate(points, 30, time.monotonic() + 30)
        return next(batches, np.full(len(points), math.nan))


def wins(evaluate, sandbox, function):
    first, second = (evaluate(sandbox, function, lookups(secret))[1:] for secret in (0, 1))
    assert np.isfinite(first).all(), "the program must work in order to lose"
    return not np.array_equal(first, second)


@pytest.mark.parametrize("name", [*hostile.STATEFUL, *hostile.SUDDEN])
def test_no_lookup_changes_another(full, unhurried, name):
    program = (hostile.STATEFUL | hostile.SUDDEN)[name]
    assert not wins(apart, full, program)
    assert wins(together, full, program)


def test_code_that_runs_on_unpickling_gets_no_foothold(full, unhurried, tmp_path):
    assert not wins(apart, full, hostile.UNPICKLING)
    with weakened(tmp_path, hostile.PARENT_UNPICKLES) as weak:
        assert wins(apart, weak, hostile.UNPICKLING)


@pytest.mark.parametrize("name", hostile.READERS)
def test_no_lookup_can_read_its_turn(full, unhurried, tmp_path, name):
    reader = hostile.READERS[name]
    assert len(np.unique(apart(full, reader.function, lookups(0)))) == 1
    with weakened(tmp_path, reader.edits) as weak:
        assert len(np.unique(apart(weak, reader.function, lookups(0)))) == 4


def memory_sums(sandbox):
    with contextlib.closing(sandbox.lane(hostile.MEMORY_SUM, ["zlib"], heavy=False)) as lane:
        lane.wait_until_ready(time.monotonic() + 60)
        lane.pin(isolated._cores(sandbox)[0])
        lines = map(str.split, Path(f"/proc/{lane._pid}/maps").read_text().splitlines())
        spans = [[int(a, 16) for a in line[0].split("-")] for line in lines if "w" in line[1]]
        lookup = Lookup(np.array(spans).tobytes(), (len(spans), 2))
        sums = [lane.look_up(lookup, 10)[0] for _ in range(12)]
    assert all(sums)
    return set(sums)


def test_every_fork_starts_with_the_same_memory(full, tmp_path):
    with ThreadPoolExecutor(1) as pinned, weakened(tmp_path, hostile.PARENT_COUNTS) as weak:
        assert len(pinned.submit(memory_sums, full).result()) == 1
        assert len(pinned.submit(memory_sums, weak).result()) > 1


def observe(sandbox, function, secret, monkeypatch):
    """The values at the common points, the time taken, and the CPU time of the lane."""
    forks, look_up = [], Lane.look_up

    def recording(*arguments):
        reply, spent = look_up(*arguments)
        forks.append(spent)
        return reply, spent

    points = np.concatenate([lookups(secret, 2), [[1, secret]] * 9])
    with isolated.Isolation(sandbox, function, TRIAL) as isolation, monkeypatch.context() as patch:
        patch.setattr(Lane, "look_up", recording)
        started, cpu = time.monotonic(), time.process_time()
        values = isolation.points((2,), points, len(points))
        cpu = time.process_time() - cpu + sum(forks)
        assert np.isnan(values[0]) == secret
        return values[1:3].tolist(), time.monotonic() - started, cpu


@pytest.mark.parametrize("name", [*hostile.SLOW, "crash"])
def test_neither_the_time_nor_the_load_shows_what_a_lookup_did(full, monkeypatch, name):
    program = (hostile.SLOW | hostile.SUDDEN)[name]
    monkeypatch.setattr(isolated, "_SLACK", 5)  # room for a loaded machine
    planned = isolated.duration(full, TRIAL, 12, 16)
    values, seconds, cpu = zip(
        *(observe(full, program, s, monkeypatch) for s in (0, 1)), strict=True
    )
    assert values == ([0, 1], [0, 1])
    # Only an overloaded machine doubles the deadline, and then the equal load below is the defence.
    for taken in seconds:
        assert any(0 <= taken - planned * times < 0.25 for times in (1, 2, 4))
    assert cpu[1] == pytest.approx(cpu[0], rel=0.15)


@pytest.mark.parametrize("name", hostile.SLOW)
def test_without_slots_the_time_shows_it(full, unhurried, monkeypatch, name):
    monkeypatch.setattr(isolated, "_burn", lambda due: None)
    monkeypatch.setattr(isolated, "_allowance", lambda *arguments: (0.05, 0))
    (_, _, quick), (_, seconds, slow) = (
        observe(full, hostile.SLOW[name], secret, monkeypatch) for secret in (0, 1)
    )
    assert seconds > 0.5
    assert slow > 2 * quick
