"""A real, private PostgreSQL cluster on a loopback port.

Import both fixtures into a conftest.py: `cluster`, and `postgres_url` for a fresh database in it.
"""

import itertools
import os
import pwd
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest


def binaries():
    """The folder that holds initdb and pg_ctl, or None."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    installed = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(installed, key=lambda path: float(path.parts[-3]), default=None)
    return newest and newest.parent


def missing():
    """Why no cluster can start here, or None."""
    if binaries() is None:
        return "PostgreSQL is not installed"
    if os.getuid() == 0 and "postgres" not in {user.pw_name for user in pwd.getpwall()}:
        return "PostgreSQL does not run as root, and there is no postgres user"
    try:
        import psycopg  # noqa: F401
    except ImportError:
        return "psycopg is not installed"
    return None


class Cluster:
    """Starts on entering, and is deleted on leaving. Its port stays the same over restarts."""

    def __init__(self, fsync=False):
        # Without fsync, commits still survive a crash of PostgreSQL, though not of the machine.
        self.fsync = fsync
        self.password = secrets.token_hex(12)
        self._numbers = itertools.count()
        self._as = {}
        if os.getuid() == 0:
            user = pwd.getpwnam("postgres")
            self._as = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def __enter__(self):
        # Not pytest's tmp_path, which the postgres user cannot enter.
        self.folder = Path(tempfile.mkdtemp(prefix="tightlip-postgres-"))
        try:
            self._create()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        try:
            self.stop(crash=True)
        finally:
            shutil.rmtree(self.folder)

    @property
    def running(self):
        return (self.folder / "data/postmaster.pid").exists()

    def start(self):
        if not self.running:
            self._run("pg_ctl", "start", "-D", "data", "-l", "log", "-w")

    def stop(self, crash=False):
        """With `crash`, PostgreSQL quits at once and must recover from its log."""
        if self.running:
            self._run("pg_ctl", "stop", "-D", "data", "-m", "immediate" if crash else "fast", "-w")

    def restart(self, crash=False):
        self.stop(crash)
        self.start()

    def url(self, database="postgres"):
        return f"postgresql://tightlip:{self.password}@127.0.0.1:{self.port}/{database}"

    def create_database(self, options=""):
        """Return the URL of a new, empty database."""
        import psycopg

        name = f"test_{next(self._numbers)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def _create(self):
        (self.folder / "password").write_text(self.password)
        if self._as:
            for path in (self.folder, self.folder / "password"):
                os.chown(path, self._as["user"], self._as["group"])
        options = "-D data -U tightlip -A scram-sha-256 --pwfile password -E UTF8 --no-locale -N"
        self._run("initdb", *options.split())
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        with (self.folder / "data/postgresql.conf").open("a") as conf:
            conf.write(
                f"listen_addresses = '127.0.0.1'\nport = {self.port}\n"
                f"unix_socket_directories = ''\nshared_buffers = 32MB\nfsync = {self.fsync}\n"
            )

    def _run(self, program, *arguments):
        done = subprocess.run(
            [binaries() / program, *arguments],
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            **self._as,
        )
        if done.returncode:
            log = self.folder / "log"
            tail = log.read_text()[-2000:] if log.exists() else ""
            raise RuntimeError(f"{program} failed:\n{done.stdout}{done.stderr}{tail}")


@pytest.fixture(scope="session")
def cluster():
    if reason := missing():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with Cluster() as running:
        yield running


@pytest.fixture
def postgres_url(cluster):
    # An earlier test may have failed while the cluster was down.
    cluster.start()
    return cluster.create_database()
