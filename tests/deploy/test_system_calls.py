"""The sandbox under the systemd unit's list of system calls, applied without systemd."""

import os
import subprocess
import sys

import pytest

from tests.deploy.files import run, unit_values

# Loads an allow-list through libseccomp, as systemd does, and then becomes the server's doctor.
_FILTERED = """
import ctypes, errno, os, sys
library = ctypes.CDLL("libseccomp.so.2")
library.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(library.seccomp_init(0x50000 | errno.EPERM))
for name in sys.argv[1].split():
    if (number := library.seccomp_syscall_resolve_name(name.encode())) >= 0:
        assert library.seccomp_rule_add(rules, 0x7FFF0000, number, 0) == 0
assert library.seccomp_load(rules) == 0
os.execv(sys.executable, [sys.executable, "-m", "tightlip_server", "doctor", *sys.argv[2:]])
"""


def expand(name):
    if not name.startswith("@"):
        return {name}
    _, *lines = map(str.strip, run("systemd-analyze", "syscall-filter", name)[1].splitlines())
    return {call for line in lines if line and line[0] != "#" for call in expand(line)}


@pytest.fixture(scope="module")
def allowed():
    return {call for name in unit_values("SystemCallFilter") for call in expand(name)}


def doctor(calls, home):
    environment = {"PATH": os.environ["PATH"], "TIGHTLIP_HOME": str(home)}
    command = [sys.executable, "-c", _FILTERED, " ".join(calls)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


def test_the_full_sandbox_starts_under_the_units_filter(allowed, tmp_path):
    done = doctor(allowed, tmp_path)
    assert done.returncode == 0 and "sandbox: full" in done.stdout, done.stdout + done.stderr


def test_without_the_calls_to_mount_only_the_reduced_sandbox_would(allowed, tmp_path):
    done = doctor(allowed - expand("@mount"), tmp_path)
    assert done.returncode == 1 and "FAILED sandbox" in done.stdout
    assert "ok     --reduced-sandbox" in done.stdout
