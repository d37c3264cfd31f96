"""Deals blocks to the cluster's threads, fairly between queries. Runs on one event loop.

Dask is never given more tasks than it has threads, so a long query builds up no queue there.
"""

import asyncio
import logging
import random
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from prometheus_client import Counter

from tightlip_server import metrics
from tightlip_server.evaluation.cluster import tasks
from tightlip_server.evaluation.cluster.blocks import Blocks
from tightlip_server.sandbox.worker import finite

log = logging.getLogger(__name__)

BLOCKS = Counter(
    "tightlip_cluster_blocks", "Blocks sent to Dask", ["outcome"], registry=metrics.REGISTRY
)
_INLINE_BYTES = 2**17
# A worker may come back after a break in the connection, but one that keeps failing is left out.
_MAX_LOSSES = 3
_Reply = tuple[bytes, float, bool]


@dataclass(eq=False)
class Member:
    """A Dask worker whose sandbox has passed its self-test."""

    client: Any
    address: str
    threads: int
    lacks: frozenset[str]
    """The top-level modules that the server has and this worker does not."""
    tasks: set[asyncio.Task[_Reply]] = field(default_factory=set)


@dataclass(eq=False)
class Spread:
    """One query's claim on the cluster."""

    order: bytes
    imports: frozenset[str]
    blocks: Blocks
    held: int = 0
    last_dealt: float = 0.0
    losses: dict[str, int] = field(default_factory=dict)
    kept: Any = None

    def fits(self, member: Member) -> bool:
        return self.losses.get(member.address, 0) < _MAX_LOSSES and not self.imports & member.lacks


class Dealer:
    """`members` is replaced and never changed in place, so other threads may read it."""

    def __init__(self, patience: float) -> None:
        self.members: dict[str, Member] = {}
        self._spreads: list[Spread] = []
        self._patience = patience

    def admit(self, member: Member) -> None:
        self.members = self.members | {member.address: member}
        self._deal()

    def dismiss(self, member: Member, cause: str) -> None:
        """Its blocks go to others."""
        if self.members.get(member.address) is member:
            log.warning("lost a cluster worker", extra={"worker": member.address, "cause": cause})
            self.members = {key: m for key, m in self.members.items() if m is not member}
            for task in member.tasks:
                task.cancel()

    def open(self, spread: Spread) -> None:
        self._spreads.append(spread)
        self._deal()

    def close(self, spread: Spread) -> None:
        self._spreads.remove(spread)

    def _deal(self) -> None:
        """Give each free thread to the query that holds the fewest."""
        free = [m for m in self.members.values() for _ in range(m.threads - len(m.tasks))]
        # Otherwise every replica would send its first block to the same worker.
        random.shuffle(free)
        for member in free:
            for spread in sorted(self._spreads, key=lambda s: (s.held, s.last_dealt)):
                if spread.fits(member) and (block := spread.blocks.take()):
                    task = asyncio.create_task(self._send(member, spread, block))
                    task.add_done_callback(partial(self._collect, member, spread, block))
                    member.tasks.add(task)
                    spread.held, spread.last_dealt = spread.held + 1, time.monotonic()
                    break

    async def _send(self, member: Member, spread: Spread, block: range) -> _Reply:
        submit = partial(member.client.submit, workers=[member.address], pure=False)
        if spread.kept is None and len(spread.order) > _INLINE_BYTES:
            spread.kept = submit(tasks.keep, spread.order), member
        order = spread.kept[0] if spread.kept else spread.order
        future = submit(tasks.look_up, order, block.start, block.stop, spread.blocks.seconds)
        try:
            reply: _Reply = await asyncio.wait_for(future.result(), self._patience)
        finally:
            future.release()
        return reply

    def _collect(
        self, member: Member, spread: Spread, block: range, task: asyncio.Task[_Reply]
    ) -> None:
        member.tasks.remove(task)
        spread.held -= 1
        if task.cancelled() or task.exception():
            BLOCKS.labels("lost").inc()
            spread.blocks.give(block, np.empty(0))
            if spread.kept and spread.kept[1] is member:
                spread.kept = None
            if not task.cancelled():
                spread.losses[member.address] = spread.losses.get(member.address, 0) + 1
                # If the worker is still there, it must pass its test again.
                self.dismiss(member, repr(task.exception()))
        else:
            values, seconds, faulted = task.result()
            BLOCKS.labels("faulted" if faulted else "done").inc()
            # Only the server looks for the points at fault, since that can take long.
            spread.blocks.give(block, finite(values), seconds, again=not faulted)
        self._deal()
