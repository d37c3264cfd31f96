"""Runs real replicas under load, through kills and database restarts."""

import random
import signal
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from tests.faults.load import MAX_COUNT, POINT, Load
from tests.faults.verify import Evidence
from tests.live import OPERATOR, Server
from tightlip_server import registry

KILL, RESTART, CRASH = "replica killed", "database restarted", "database crashed"

PATIENCE = 120
"""The seconds that the service may take to answer again after a fault, or to settle at the end."""

_GRANT, _CAP_PER_CLIENT, _AMPLE = Decimal("0.3"), Decimal("0.08"), Decimal(10**6)
# Few slots, so that many queries queue. The long trial keeps a busy machine from failing any.
_SETTINGS = {"max_running": 4, "max_running_per_client": 1, "cores": 1, "trial_seconds": 60}


class Replica(Server):
    """A server that starts again when it has died, as it would under systemd or Kubernetes."""

    def __enter__(self):
        self.up, self._retired = threading.Event(), threading.Event()
        self._supervisor = threading.Thread(target=self._supervise)
        self._supervisor.start()
        return self

    def __exit__(self, *_):
        self._retired.set()
        self._supervisor.join()
        super().__exit__()

    def kill(self):
        self.up.clear()
        self.stop(signal.SIGKILL)

    def _supervise(self):
        while not self._retired.wait(0.05):
            if not self.up.is_set() and (not self.process or self.process.poll() is not None):
                # It does not start while the database is down.
                with suppress(RuntimeError):
                    self.start()
                    self.up.set()


@dataclass
class Outcome:
    evidence: Evidence
    faults: Counter
    retries: Counter
    seconds: float

    def exhausted(self):
        """The caps and the grants that refused a query."""
        refusals = [reply for reply in self.evidence.replies if reply.status == 403]
        caps = {r.order.dataset for r in refusals if "the cap" in r.body["detail"]}
        own = [r.order for r in refusals if "your budget" in r.body["detail"]]
        return caps, {(order.client, order.dataset) for order in own}


def schedule(count, seed):
    """Half are kills, and the rest are the two kinds of restart, in a random order."""
    faults = [(KILL, RESTART, KILL, CRASH)[n % 4] for n in range(count)]
    random.Random(seed).shuffle(faults)
    return faults


def soak(folder, cluster, faults, clients=32, seed=0, tell=lambda line: None):
    """Two replicas on a PostgreSQL `cluster`, or with None, one server on SQLite."""
    rng, start = random.Random(seed), time.monotonic()
    shared = {"database_url": cluster.create_database()} if cluster else {}
    with ExitStack() as stack:
        replicas = [
            stack.enter_context(Replica(folder / f"replica-{n}", **shared, **_SETTINGS))
            for n in range(2 if cluster else 1)
        ]
        keys, scarce, limits = _populate(replicas[0], clients, len(faults))
        _until(lambda: all(r.up.is_set() for r in replicas), "the replicas to start")
        with Load(replicas, keys, scarce[0], seed) as load:
            for number, fault in enumerate(faults):
                _recover(load)
                # A new small budget opens before each fault, so clients race for it as it strikes.
                load.scarce = scarce[number]
                time.sleep(rng.uniform(0, 3))
                if fault == KILL:
                    rng.choice([r for r in replicas if r.up.is_set()]).kill()
                else:
                    cluster.stop(crash=fault == CRASH)
                    # One outage in ten is long enough for the replicas to take each other for dead.
                    time.sleep(12 if number % 10 == 9 else rng.uniform(0, 2))
                    cluster.start()
                _until(lambda: any(r.up.is_set() for r in replicas), "a replica to start")
                elapsed = time.monotonic() - start
                tell(f"{elapsed:4.0f} s  {number + 1:3}. {fault}, {len(load.answered):,} answers")
            _recover(load)
            _until(lambda: _ran_out(load), "a cap to run out")
            load.settle(PATIENCE)
        _until(lambda: all(r.up.is_set() for r in replicas), "the replicas to start")
        if any(replica.process.poll() is not None for replica in replicas):
            raise RuntimeError("A replica died by itself.")
        evidence = Evidence.gather(replicas[0].store, limits, load.replies)
    return Outcome(evidence, Counter(faults), load.retries, time.monotonic() - start)


def _populate(server, clients, rounds):
    store = server.store
    server.add_rand()
    scarce = [server.add_point(POINT, MAX_COUNT) for _ in range(rounds)]
    names = [f"analyst-{n}" for n in range(clients)]
    keys = {name: registry.add_client(store, name, True, operator=OPERATOR) for name in names}
    limits = {(name, "rand"): _AMPLE for name in names}
    limits |= {(name, dataset): _GRANT for name in names for dataset in scarce}
    limits |= {(None, dataset): _CAP_PER_CLIENT * clients for dataset in scarce}
    for (name, dataset), epsilon in limits.items():
        if name is None:
            registry.set_cap(store, dataset, epsilon, operator=OPERATOR)
        else:
            registry.grant(store, name, dataset, epsilon, operator=OPERATOR)
    return keys, scarce, {account: Fraction(epsilon) for account, epsilon in limits.items()}


def _recover(load):
    target = len(load.answered) + 20
    _until(lambda: len(load.answered) >= target, "new answers")


def _ran_out(load):
    return any("the cap" in reply.body.get("detail", "") for reply in load.replies)


def _until(condition, awaited):
    end = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError(f"Waited {PATIENCE} s for {awaited}.")
        time.sleep(0.05)
