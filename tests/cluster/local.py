"""A real Dask cluster on loopback, started with Dask's own commands, for tests and benchmarks."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

# Dask opens an HTTP port even with no dashboard.
_NO_HTTP = "def dask_setup(node): node.http_server.stop()"
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < give_up, "gave up waiting"
        time.sleep(0.02)
    return outcome


class LocalDask:
    """A scheduler, and the workers that `add_worker` starts."""

    def __init__(self, folder, environment=None, protocol="tcp"):
        self.folder, self._protocol, self._processes, self._port = folder, protocol, [], 0
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("TIGHTLIP_", "DASK_"))
        }
        self._environment = inherited | (environment or {})

    def __enter__(self):
        try:
            self.start_scheduler()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._processes:
            self.kill(process)

    def start_scheduler(self):
        """Start it, or start it again on the same port."""
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        options = "--protocol", self._protocol, "--port", str(self._port), "--scheduler-file", file
        self.scheduler = self._start("scheduler", *options)

        def address():
            assert self.scheduler.poll() is None, (self.folder / "dask.log").read_text()
            with contextlib.suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = wait_until(address)
        self._port = int(self.address.rpartition(":")[2])

    def add_worker(self, preload=None, threads=1):
        """`preload` is Python code to run in the worker as it starts."""
        options = ["--nthreads", str(threads), "--no-nanny", "--local-directory", self.folder]
        options += ["--preload", preload + "\n"] if preload else []
        return self._start("worker", self.address, *options)

    def kill(self, process):
        process.send_signal(signal.SIGKILL)
        process.wait()

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK, "--preload", _NO_HTTP]
        with (self.folder / "dask.log").open("ab") as log:
            process = subprocess.Popen(
                command,
                env=self._environment,
                cwd=self.folder,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process
