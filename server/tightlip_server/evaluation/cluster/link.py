"""Stays connected to the Dask scheduler, and tests each worker before it is given a function."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Any

from prometheus_client import Gauge

from tightlip_server import metrics
from tightlip_server.errors import OperatorError
from tightlip_server.evaluation.cluster import tasks
from tightlip_server.evaluation.cluster.dealer import Dealer, Member
from tightlip_server.settings import Settings

log = logging.getLogger(__name__)

CORES = Gauge(
    "tightlip_cluster_cores", "Dask threads that passed the self-test", registry=metrics.REGISTRY
)
_POLL_SECONDS = 0.5
_CONNECT_SECONDS = 5.0
_SELF_TEST_SECONDS = 120.0
_RETEST_SECONDS = 60.0


class Link:
    """Runs Dask's client on an event loop in its own thread, so that no query waits on it."""

    def __init__(self, settings: Settings) -> None:
        self.address = (settings.dask_scheduler or "").strip()
        self._connect = _connector(self.address)
        self.terms = tasks.Terms.of(settings)
        self._modules = frozenset(tasks.modules())
        # A block may have to wait its turn behind those of other replicas.
        self.dealer = Dealer(patience=20 + 4 * settings.trial_seconds)
        self.fault: str | None = None
        """Why the scheduler cannot be reached."""
        self.refused: dict[str, str] = {}
        """The workers that are not used, and why."""
        self.settled = threading.Event()
        """Set once the scheduler has been tried, and each worker that it named then."""
        self._tests: dict[str, asyncio.Task[None]] = {}
        self._stopping = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="cluster", daemon=True)
        self._thread.start()
        CORES.set_function(lambda: sum(m.threads for m in self.dealer.members.values()))

    def call(self, action: Callable[..., None], *arguments: object) -> None:
        """Do this on the event loop, soon. Once the link is closed, do nothing."""
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(action, *arguments)

    def close(self) -> None:
        self.call(self._stopping.set)
        self._thread.join(timeout=2)

    def _run(self) -> None:
        async def until_stopped() -> None:
            staying = asyncio.create_task(self._stay_connected())
            await self._stopping.wait()
            staying.cancel()
            await asyncio.wait([staying])

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(until_stopped())

    async def _stay_connected(self) -> None:
        while True:
            client = None
            try:
                client = self._connect()
                await asyncio.wait_for(client, 2 * _CONNECT_SECONDS)
                log.info("connected to the Dask scheduler", extra={"scheduler": self.address})
                self.fault = None
                while client.status == "running":
                    self._muster(client, await asyncio.wait_for(client.nthreads(), 10))
                    await asyncio.sleep(_POLL_SECONDS)
            except Exception as error:
                known, self.fault = self.fault, _describe(error)
                if not known:
                    log.warning("cannot reach the Dask scheduler", extra={"cause": self.fault})
            finally:
                if not self._stopping.is_set():
                    self._muster(client, {})
                if client is not None:
                    with contextlib.suppress(Exception):
                        await client.close(timeout=1)
            await asyncio.sleep(_POLL_SECONDS)

    def _muster(self, client: Any, present: dict[str, int]) -> None:
        for address, member in self.dealer.members.items():
            if address not in present:
                self.dealer.dismiss(member, "it or the scheduler is gone")
        for address, test in list(self._tests.items()):
            if address not in present or test.done():
                self._tests.pop(address).cancel()
        self.refused = {address: why for address, why in self.refused.items() if address in present}
        for address in present.keys() - self.dealer.members.keys() - self._tests.keys():
            self._tests[address] = asyncio.create_task(
                self._test(client, address, present[address])
            )
        if self._tests.keys() <= self.refused.keys():
            self.settled.set()

    async def _test(self, client: Any, address: str, threads: int) -> None:
        terms = self.terms.model_dump_json().encode()
        try:
            future = client.submit(tasks.enlist, terms, workers=[address], pure=False)
            modules = await asyncio.wait_for(future.result(), _SELF_TEST_SECONDS)
        except Exception as error:
            why = _describe(error)
            if self.refused.get(address) != why:
                log.error("refused a cluster worker", extra={"worker": address, "cause": why})
            self.refused = self.refused | {address: why}
            await asyncio.sleep(_RETEST_SECONDS)
        else:
            log.info("a cluster worker joined", extra={"worker": address, "threads": threads})
            self.refused = {other: why for other, why in self.refused.items() if other != address}
            self.dealer.admit(Member(client, address, threads, self._modules.difference(modules)))


def _connector(address: str) -> Any:
    """A function that makes a client. Faults that no retry can mend are raised here."""
    try:
        from distributed import Client, Security
        from distributed.comm.addressing import get_address_host_port, parse_address
    except ImportError:
        raise OperatorError(
            "TIGHTLIP_DASK_SCHEDULER needs Dask. In Tightlip's folder, run "
            "pip install '.[server,dask]', here and on each machine of the cluster."
        ) from None
    try:
        scheme = parse_address(address)[0]
        if scheme not in ("tcp", "tls") or not 0 < get_address_host_port(address)[1] < 2**16:
            raise ValueError
    except ValueError:
        raise OperatorError(
            "TIGHTLIP_DASK_SCHEDULER must look like tls://scheduler:8786 or tcp://scheduler:8786."
        ) from None
    advice = "See Dask in docs/deploy.md."
    try:
        security: Any = Security()  # type: ignore[no-untyped-call]
        arguments = security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise OperatorError(f"Cannot load Dask's TLS files ({error}). {advice}") from None
    if scheme == "tls" and arguments["ssl_context"] is None:
        raise OperatorError(f"A tls:// scheduler needs a certificate and its authority. {advice}")
    if scheme == "tcp" and arguments["require_encryption"]:
        raise OperatorError(f"Dask requires encryption, so the scheduler must be tls://. {advice}")
    options = {"timeout": _CONNECT_SECONDS, "asynchronous": True, "set_as_default": False}
    return lambda: Client(address, security=security, **options)  # type: ignore[no-untyped-call]


def _describe(error: Exception) -> str:
    """Nothing private reaches the cluster, so its errors are safe to log."""
    if isinstance(error, OperatorError):
        return str(error)
    return f"{type(error).__name__}: {error.__cause__ or error}".removesuffix(": ")
