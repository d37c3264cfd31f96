"""Clients that keep asking through faults, and write down all that they are told."""

import random
import secrets
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from decimal import Decimal

import httpx

ENDED = ("done", "failed")
POINT, MAX_COUNT = [5, 9], 12

_SUM = {"function": {"source": "lambda x: x[0] + x[1]"}}
_CLIPPED = {"function": {"source": "lambda x: min(x[0], 2)"}, "bounds": [0, 2]}
_SLOW = "import time\ndef f(x):\n    time.sleep(0.04 * (x[0] == 11))\n    return x[0]"
_COUNTS = [
    *[_SUM | {"mechanism": "certified"}] * 4,
    *(_SUM | {"mechanism": name} for name in ("l0", "l1", "binary_search", "histogram")),
    _SUM | {"mechanism": "tree", "evaluation": "traced"},
    _CLIPPED | {"mechanism": "envelope", "evaluation": "isolated"},
    _CLIPPED | {"mechanism": "l0", "evaluation": "local"},
    {"function": {"source": _SLOW}, "mechanism": "l0"},
]
_ROWS = {"function": {"source": "lambda t: len(t)"}, "columns": ["xage"], "bounds": [0, 9999]}


@dataclass(frozen=True)
class Order:
    """A query that a client wants. However often it is sent, it carries one idempotency key."""

    client: str
    dataset: str
    epsilon: Decimal
    key: str


@dataclass(frozen=True)
class Reply:
    order: Order
    status: int
    body: dict


class Load:
    """One thread for each client. Half of the queries go to `rand`, and half to `self.scarce`."""

    def __init__(self, replicas, keys, scarce, seed):
        self.scarce, self.replies, self.retries, self.answered = scarce, [], Counter(), set()
        self._replicas, self._keys, self._seed = replicas, keys, seed
        self._stopping, self._give_up = threading.Event(), threading.Event()
        self._lock = threading.Lock()

    def __enter__(self):
        self._http = httpx.Client(timeout=90, limits=httpx.Limits(max_connections=None))
        self._pool = ThreadPoolExecutor(2 * len(self._keys))
        self._clients = [self._pool.submit(self._work, name) for name in self._keys]
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._give_up.set()
        self._pool.shutdown()
        self._http.close()
        for client in self._clients:
            client.result()

    def settle(self, seconds):
        """Ask nothing new, and wait for what was paid for to end."""
        self._stopping.set()
        end = time.monotonic() + seconds
        while time.monotonic() < end and not all(client.done() for client in self._clients):
            time.sleep(0.1)

    def _work(self, client):
        rng, waiting = random.Random(f"{self._seed} {client}"), {}
        while not self._give_up.is_set() and (waiting or not self._stopping.is_set()):
            # A dead replica's query stays `running` for a while, and must not idle its client.
            backlog = any(query["status"] == "queued" for query in waiting.values())
            if not backlog and not self._stopping.is_set():
                waiting |= self._burst(client, rng)
            for order, query in list(waiting.items()):
                if query and query["status"] not in ENDED:
                    path = f"/v1/queries/{query['id']}?wait={0.5 * (query['status'] == 'queued')}"
                    waiting[order] = query = self._send(order, rng.randrange(2), path)
                if not query or query["status"] in ENDED:
                    del waiting[order]
            time.sleep(rng.uniform(0.2, 1.5))

    def _burst(self, client, rng):
        dataset, queries = rng.choice([self.scarce, "rand"]), {}
        for _ in range(rng.randint(1, 3)):
            epsilon = rng.choice(["0.05", "0.1", "0.2"])
            order = Order(client, dataset, Decimal(epsilon), secrets.token_hex(8))
            route, body = "queries", rng.choice(_COUNTS)
            if dataset == "rand":
                body = body | {"by": ["female"], "cap": MAX_COUNT}
                if rng.random() < 0.03:
                    route, body = "row-queries", _ROWS | {"blocks": 3}
            path = f"/v1/datasets/{dataset}/{route}?wait={rng.choice([0, 0, 3])}"
            first, request = rng.randrange(2), (path, body | {"epsilon": epsilon})
            twin = rng.random() < 0.2 and self._pool.submit(self._send, order, first + 1, *request)
            queries[order] = self._send(order, first, *request)
            if twin:
                twin.result()
            if rng.random() < 0.3:
                self._send(order, first + 1, *request)
        return queries

    def _send(self, order, replica, path, body=None):
        """Try each replica in turn until one gives the query's state, or a refusal (None)."""
        headers = {"Authorization": f"Bearer {self._keys[order.client]}"}
        headers["Idempotency-Key"] = order.key
        while not self._give_up.is_set():
            url = self._replicas[replica % len(self._replicas)].url + path
            try:
                reply = self._http.request(
                    "POST" if body else "GET", url, json=body, headers=headers
                )
            except httpx.ConnectError:
                cause = "refused"
            except httpx.TransportError:
                cause = "cut"
            else:
                cause = reply.status_code
                if cause not in (429, 503):
                    return self._note(Reply(order, cause, reply.json()))
            with self._lock:
                self.retries[cause] += 1
            replica += 1
            time.sleep(0.3)
        return None

    def _note(self, reply):
        self.replies.append(reply)
        if reply.body["status"] == "done":
            self.answered.add(reply.body["id"])
        return reply.body if reply.status < 300 else None
