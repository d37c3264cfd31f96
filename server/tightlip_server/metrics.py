"""Prometheus metrics. Each counts events that a client could observe too; none holds a value."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

REGISTRY = CollectorRegistry()

REQUESTS = Counter(
    "tightlip_requests", "HTTP requests", ["method", "route", "status"], registry=REGISTRY
)
QUERIES = Counter(
    "tightlip_queries", "Queries that ended", ["mechanism", "evaluation", "status"],
    registry=REGISTRY,
)  # fmt: skip
QUERY_SECONDS = Histogram(
    "tightlip_query_seconds",
    "Time from the start of a charged query to its end",
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300),
    registry=REGISTRY,
)
RUNNING = Gauge("tightlip_running_queries", "Queries running on this replica", registry=REGISTRY)
DEADLINES = Counter("tightlip_deadlines", "Private steps held to a deadline", registry=REGISTRY)
OVERRUNS = Counter(
    "tightlip_deadline_overruns", "Private steps that ran past their deadline", registry=REGISTRY
)
