import numpy as np

from tests.cluster.local import wait_until
from tightlip import wire
from tightlip_server import metrics
from tightlip_server.evaluation.region import Box
from tightlip_server.sandbox import Trial
from tightlip_server.settings import Settings

BOX = Box((5, 7), (20, 30))
TABLE = 1000.0 * np.arange(5, 25)[:, None] + np.arange(7, 37)
SLOW = Trial(values=[], seconds_per_lookup=0.002)
"""With this cost, BOX is worth the trip to the cluster."""


def settings_for(folder, address, **changes):
    return Settings(**{"home": folder, "dask_scheduler": address, "cores": 1} | changes)


def function(statement="time.sleep(0.002)"):
    """Its table on BOX is TABLE. It sleeps where a real one would work, to spare the CPU."""
    source = f"import os, time\ndef f(x):\n    {statement}\n    return 1000 * x[0] + x[1]\n"
    return wire.Function(source=source)


def blocks_sent(outcome="done"):
    labels = {"outcome": outcome}
    return metrics.REGISTRY.get_sample_value("tightlip_cluster_blocks_total", labels) or 0


def wait_for_cores(cluster, count):
    wait_until(lambda: cluster.cores(SLOW) == count)


def busy_threads(cluster):
    return sum(len(member.tasks) for member in cluster.link.dealer.members.values())


def on_cluster_alone(cluster, function, box=BOX, trial=SLOW):
    """The flat values, with none of the work done by the server."""
    with cluster.spread(function, (len(box.low),), box, trial, cores=0) as blocks:
        wait_until(lambda: not blocks.result()[1])
    return blocks.result()[0]
