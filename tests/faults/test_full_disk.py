"""A real full disk: a small tmpfs, in a user and mount namespace that the test makes."""

import os
import secrets
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import pytest

from tests.live import Server

_MEGABYTES = 24
_MOUNT = f'mount -t tmpfs -o size={_MEGABYTES}m,mode=700 small "$0" && echo mounted && exec cat'


class Disk:
    """Mounted at `path` in the namespace of the process `pid`. Others find it at `outside`."""

    def __init__(self, pid, path, owner):
        self.owner = owner
        self.pid, self.path, self.outside = pid, path, Path(f"/proc/{pid}/root{path}")

    @contextmanager
    def full(self):
        filler = self.outside / "filler"
        fill = ["dd", "if=/dev/zero", f"of={filler}", "bs=4096", f"count={256 * _MEGABYTES}"]
        subprocess.run(fill, cwd="/", capture_output=True, **self.owner)
        assert shutil.disk_usage(self.outside).free == 0
        yield
        subprocess.run(["rm", filler], cwd="/", check=True, **self.owner)


@contextmanager
def small_disk(owner):
    with tempfile.TemporaryDirectory(prefix="tightlip-disk-") as path:
        os.chmod(path, 0o755)
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", _MOUNT, path]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, cwd="/", **pipes, **owner) as holder:
            if holder.stdout.readline() != b"mounted\n":
                in_ci = os.environ.get("CI") == "true"
                (pytest.fail if in_ci else pytest.skip)("this user cannot mount a tmpfs")
            yield Disk(holder.pid, path, owner)


def populate(server):
    name = server.add_point([5], 99)
    server.keys = server.add_client(name), server.add_operator()
    server.path = f"/v1/datasets/{name}"
    server.store.close()
    return server


@contextmanager
def on_sqlite(request, home):
    with small_disk({}) as disk:
        # SQLite resolves the link in `outside`, so this server must join the namespace.
        server = populate(Server(home, module="tests.faults.inside", cores=1))
        shutil.copy(home / "tightlip.db", disk.outside)
        server.environment |= {"TIGHTLIP_HOME": disk.path, "DISK_HOLDER": str(disk.pid)}
        with server:
            yield server, disk


@contextmanager
def on_postgresql(request, home):
    """The tables' disk fills. When the log's does, PostgreSQL stops, which is an outage."""
    cluster = request.getfixturevalue("cluster")
    import psycopg

    cluster.start()
    with small_disk(cluster._as) as disk, psycopg.connect(cluster.url(), autocommit=True) as admin:
        admin.execute(f"CREATE TABLESPACE small LOCATION '{disk.outside}'")
        url = cluster.create_database("TABLESPACE small")
        try:
            with populate(Server(home, cores=1, database_url=url)) as server:
                yield server, disk
        finally:
            admin.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
            admin.execute("DROP TABLESPACE small")


@pytest.mark.parametrize("setting", [on_sqlite, on_postgresql])
def test_a_full_disk_refuses_queries_unread_and_loses_nothing(request, tmp_path, setting):
    with (
        setting(request, tmp_path) as (server, disk),
        server.http(server.keys[0]) as http,
        server.http(server.keys[1]) as operator,
    ):

        def ask(source, wait=60, **options):
            body = {"function": {"source": source}, "epsilon": 1000, **options}
            return http.post(f"{server.path}/queries?wait={wait}", json=body)

        def private_steps():
            lines = operator.get("/metrics").text.splitlines()
            return next(line for line in lines if line.startswith("tightlip_deadlines_total "))

        # The ledger keeps the source, and this one fits in no gap that a page has left.
        bulky = f"lambda x: x[0]  # {secrets.token_hex(50_000)}"
        first = ask(bulky).json()
        steps = private_steps()
        assert first["status"] == "done" and not steps.endswith(" 0.0")

        with disk.full():
            for _ in range(3):
                refusal = ask(bulky)
                assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
                assert "disk is full" in refusal.json()["detail"]
            assert private_steps() == steps
            assert http.get(f"{server.path}/queries").json() == [first]
            assert Decimal(http.get(f"{server.path}/budget").json()["spent"]) == 1000

        assert round(ask(bulky).json()["answer"]["value"]) == 5

        # A query that was charged before the disk filled keeps its answer until there is room.
        slow = "import time\ndef f(x):\n    time.sleep(0.1 * (x[0] % 10 == 7))\n    return x[0]"
        steps, caught = private_steps(), ask(slow, 0, mechanism="l0").json()
        with disk.full():
            end = time.monotonic() + 60
            while private_steps() == steps and time.monotonic() < end:
                time.sleep(0.1)
            time.sleep(0.5)
        assert round(http.get(f"/v1/queries/{caught['id']}?wait=60").json()["answer"]["value"]) == 5
        assert Decimal(http.get(f"{server.path}/budget").json()["spent"]) == 3000
