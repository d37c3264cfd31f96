"""The `region` evaluation, shared between this server's cores and those of a Dask cluster.

The cluster is sent a `tasks.Order` and ranges of numbers. All of it is public. The server
works on the box too, and does whatever the cluster leaves, so a fault there costs only time.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from tightlip import QueryFailed, wire
from tightlip_server.errors import OperatorError
from tightlip_server.evaluation import region
from tightlip_server.evaluation.cluster.blocks import Blocks
from tightlip_server.evaluation.cluster.dealer import Spread
from tightlip_server.evaluation.cluster.link import Link
from tightlip_server.evaluation.cluster.tasks import Order
from tightlip_server.evaluation.crew import Crew
from tightlip_server.evaluation.region import Box, numbering
from tightlip_server.sandbox import Finding, Sandbox, Trial
from tightlip_server.sandbox.worker import Points, Values
from tightlip_server.settings import Settings

LOCAL_SECONDS = 0.2
"""A box that the server can do in this time is not worth the trip to the cluster."""


class Cluster:
    """Thread-safe. It connects in the background, and again whenever the connection is lost."""

    def __init__(self, settings: Settings) -> None:
        self.link = Link(settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()

    def settle(self, seconds: float) -> None:
        """Wait, for no longer than this, until the workers that are there have been tested."""
        self.link.settled.wait(seconds)

    def cores(self, trial: Trial) -> int:
        """The cluster's threads that can run this function now."""
        imports = _imports(trial)
        return sum(m.threads for m in self.link.dealer.members.values() if not imports & m.lacks)

    def tabulate(
        self,
        sandbox: Sandbox,
        function: wire.Function,
        shape: Sequence[int],
        box: Box,
        trial: Trial,
        seconds: float,
        planned: int = 0,
    ) -> Values:
        """As `region.tabulate`. The plan counted on `planned` of the cluster's cores."""
        cores, until = sandbox.settings.cores, time.monotonic() + seconds
        small = box.size * trial.seconds_per_lookup / cores < LOCAL_SECONDS + 2 * trial.cold_seconds
        if small or not (planned or self.cores(trial)):
            return region.tabulate(sandbox, function, shape, box, trial, seconds)

        points = numbering(box)
        with contextlib.closing(Crew(sandbox, function, shape, trial, seconds)) as crew:
            with self.spread(function, shape, box, trial, cores) as blocks:
                while block := blocks.take_for_server(cores, until):
                    blocks.give(block, crew.run(len(block), _within([block], points))[0])
            values, gaps = blocks.result()
            if gaps:
                numbers = np.concatenate([np.arange(gap.start, gap.stop) for gap in gaps])
                values[numbers] = crew.run(len(numbers), _within(gaps, points))[0]
        if self.cores(trial) < planned and time.monotonic() >= until and np.isnan(values).any():
            # Defaults in place of the missing values would pass for the function's own fault.
            raise QueryFailed(
                "The server lost workers that the plan had counted on, and ran out of time. "
                "Send the query again, and it will be planned for the cores that are left."
            )
        return values.reshape(box.table_shape)

    @contextlib.contextmanager
    def spread(
        self, function: wire.Function, shape: Sequence[int], box: Box, trial: Trial, cores: int
    ) -> Iterator[Blocks]:
        """The cluster works on the blocks for as long as this is open, beside `cores` others."""
        link = self.link
        order = Order(terms=link.terms, function=function, shape=tuple(shape), box=box)
        total = max(1, cores + self.cores(trial))
        blocks = Blocks(box.size, trial, total, link.terms.trial_seconds)
        spread = Spread(order.model_dump_json().encode(), _imports(trial), blocks)
        link.call(link.dealer.open, spread)
        try:
            yield blocks
        finally:
            link.call(link.dealer.close, spread)


def diagnose(settings: Settings) -> list[Finding]:
    """The cluster's part of `tightlip-server doctor`."""
    try:
        with Cluster(settings) as cluster:
            link = cluster.link
            cluster.settle(300)
            members, refused, fault = link.dealer.members, link.refused, link.fault
    except OperatorError as error:
        return [Finding("cluster", False, str(error))]
    if fault:
        return [Finding("cluster", False, f"cannot reach {link.address} ({fault})")]
    threads = sum(member.threads for member in members.values())
    detail = f"{link.address}; workers ready: {len(members)}, threads: {threads}"
    if not link.address.startswith("tls://"):
        detail += "; no TLS, so anyone who can reach its ports can take over this server"
    return [
        Finding("cluster", bool(members), detail),
        *(Finding(f"worker {address}", False, why) for address, why in refused.items()),
    ]


def _imports(trial: Trial) -> frozenset[str]:
    return frozenset(name.partition(".")[0] for name in trial.modules)


def _within(
    blocks: list[range], points: Callable[[int, int], Points]
) -> Callable[[int, int], Points]:
    """Numbers the points of these blocks from 0, one block after another."""

    def between(start: int, stop: int) -> Points:
        parts = []
        for block in blocks:
            if part := block[max(start, 0) : max(stop, 0)]:
                parts.append(points(part.start, part.stop))
            start, stop = start - len(block), stop - len(block)
        return np.concatenate(parts)

    return between
