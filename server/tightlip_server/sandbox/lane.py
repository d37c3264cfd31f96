"""One core's share of an isolated evaluation: a parent, and a fresh fork for each lookup."""

import contextlib
import functools
import os
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tightlip_server.sandbox.process import Broken, Process, process_id, readable

# Only the server's own code runs during the waits that this bounds.
_PATIENCE = 60


class Lookup(NamedTuple):
    """A point's int64 bytes and shape, or a pickled frame and how many results it should give."""

    body: bytes
    shape: tuple[int, ...] | None
    results: int | None = None


class Lane:
    """Raises Broken or TimeoutError only if the parent fails, and that runs no analyst's code."""

    def __init__(self, parent: Process, code: str | bytes, modules: Sequence[str]) -> None:
        self._parent = parent
        try:
            parent.send((code, list(modules), _clock_pages()), time.monotonic() + _PATIENCE)
        except BaseException:
            parent.close()
            raise

    def wait_until_ready(self, until: float) -> None:
        self._parent.receive(0, until)
        self._pid = process_id(self._parent.handle)
        # The parent's first round leaves marks in its memory, so the first fork is thrown away.
        with contextlib.closing(self._fork(until)) as fork:
            fork.kill()
            fork.exited(within=_PATIENCE)

    def pin(self, core: int) -> None:
        """Keep the calling thread, the parent and its forks on one core.

        A running process's CPU clock lags by up to a tick, unless it is read from the same core.
        """
        os.sched_setaffinity(0, {core})
        os.sched_setaffinity(self._pid, {core})

    def look_up(self, lookup: Lookup, limit: float) -> tuple[bytes, float]:
        """The reply, if it came within `limit` seconds of CPU time, and the CPU time spent in all.

        The fork is dead and its memory is free by the time this returns.
        """
        before = time.clock_gettime(cpu_clock(self._pid))
        with contextlib.closing(self._fork(time.monotonic() + _PATIENCE)) as fork:
            clock = cpu_clock(process_id(fork.handle))
            reply = _exchange(fork, lookup, clock, limit)
            fork.kill()
            fork.exited(within=_PATIENCE)
            spent = time.clock_gettime(clock) + time.clock_gettime(cpu_clock(self._pid)) - before
        return reply, spent

    def close(self) -> None:
        self._parent.close()

    def _fork(self, until: float) -> Process:
        try:
            self._parent.socket.send(b".", socket.MSG_NOSIGNAL)
        except ConnectionError:
            raise Broken from None
        return Process.accept(self._parent.socket, until)[1]


def _exchange(fork: Process, lookup: Lookup, clock: int, limit: float) -> bytes:
    """The limit is on CPU time, so that a busy machine makes no honest lookup fail.

    A fork cannot sleep: its socket is at its end, and every call that waits is refused.
    """
    until = time.monotonic() + _PATIENCE + 100 * limit
    try:
        fork.send((lookup.shape, lookup.results), until, lookup.body)
        fork.socket.shutdown(socket.SHUT_WR)
        left = limit
        while not readable(fork.socket.fileno(), left):
            left = limit - time.clock_gettime(clock)
            if left <= 0 or time.monotonic() > until:
                return b""
        return fork.socket.recv(4096)
    except (Broken, OSError):
        return b""


def cpu_clock(pid: int) -> int:
    """What clock_getcpuclockid(3) returns."""
    return ~pid << 3 | 2


@functools.cache
def _clock_pages() -> list[tuple[int, int]]:
    """Where the kernel puts its clock, relative to the vDSO. The sandbox has no /proc to ask."""
    spans = {}
    for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
        fields = line.split()
        if fields[-1].startswith(("[vvar", "[vdso")):
            start, end = (int(address, 16) for address in fields[0].split("-"))
            spans[fields[-1]] = start, end - start
    vdso, _ = spans.pop("[vdso]", (0, 0))
    return [(start - vdso, size) for start, size in spans.values()]
