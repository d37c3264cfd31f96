"""Other libraries' answers to the workloads. docs/peers.md explains the choices.

Peer NAME has its `methods(rows)` in NAME.py, and runs in an environment pinned by NAME.txt.
"""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.workloads import CountQuestion, RowQuestion

PEERS = {"opendp": "OpenDP", "diffprivlib": "diffprivlib", "smartnoise": "SmartNoise SQL"}


@dataclass(frozen=True)
class Method:
    """One way to answer a question. Each call of `release` gives a fresh private answer."""

    question: CountQuestion | RowQuestion
    how: str
    release: Callable[[], float]
    trusts: bool = False
    """Whether the answer is private only if the analyst's claim about the function is true."""
