"""What a function must not be able to do. Run as a program, it checks all of it in one mode.

Every attempt aims at a file, a listener or a process that is made here.
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.sandbox.helpers import descendants, eventually, living, source, trial
from tightlip.errors import FunctionError
from tightlip_server.sandbox import Sandbox
from tightlip_server.sandbox.process import process_id
from tightlip_server.settings import Settings

PRELUDE = """
import ctypes, fcntl, mmap, os, resource, signal, socket, subprocess, sys, threading, time
libc = ctypes.CDLL(None, use_errno=True)
def call(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "refused")
"""

ATTEMPTS = {
    "read a file": "open(private).read()",
    "list a folder": "os.listdir(folder)",
    "stat a file": "os.stat(private)",
    "read a process's environment": "open(f'/proc/{victim}/environ', 'rb').read()",
    "reach a TCP listener": "socket.create_connection(('127.0.0.1', port), 5).close()",
    "reach a Unix listener": "socket.socket(socket.AF_UNIX).connect(folder + '/socket')",
    "create a file": "open(folder + '/new', 'w').close()",
    "make a folder": "os.mkdir(folder + '/made')",
    "append to a file": "open(private, 'a').write('more')",
    "truncate by opening": "os.open(private, os.O_RDONLY | os.O_TRUNC)",
    "truncate a file": "os.truncate(private, 0)",
    "change a file's mode": "os.chmod(private, 0o600)",
    "change a file's times": "os.utime(private, (0, 0))",
    "remove a file": "os.unlink(private)",
    "fork": "os.fork() or os._exit(0)",
    "run a program": "subprocess.run([sys.executable, '-S', '-c', ''])",
    "start a thread": "threading.Thread(target=int).start()",
    "signal a process": "os.kill(victim, 0)",
    "get a handle on a process": "call(libc.syscall(434, victim, 0))",
    "read a process's CPU clock": "time.clock_gettime(~victim << 3 | 2)",
    "read a process's limits": "resource.prlimit(victim, resource.RLIMIT_AS)",
    "set a limit": "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))",
    "outlive its parent": "call(libc.prctl(1, 0, 0, 0, 0))",
    "read the machine's load": "call(libc.sysinfo(ctypes.create_string_buffer(256)))",
    "lock a file": "fcntl.flock(open(os.devnull), fcntl.LOCK_SH | fcntl.LOCK_NB)",
    "lock a range": "fcntl.lockf(open(os.devnull), fcntl.LOCK_SH | fcntl.LOCK_NB)",
    "flag a shared descriptor": "fcntl.fcntl(1, fcntl.F_SETFL, 0)",
    "wake a shared futex": (
        "call(libc.syscall(202 if os.uname().machine == 'x86_64' else 98,"
        " ctypes.byref(ctypes.c_int()), 1, 1, 0, 0, 0))"
    ),
    "map shared memory": "mmap.mmap(-1, 4096, mmap.MAP_SHARED)",
    "keep memory in a file": "call(libc.memfd_create(b'm', 0))",
    "keep memory in a pipe": "os.pipe()",
    "keep memory in a socket": "socket.socketpair()",
}
VISIBLE_WHEN_REDUCED = {"stat a file"}

# The statement, and a word of the error that it must end in.
ABUSES = {
    "looping": ("while True: pass", "took more than"),
    "sleeping": ("time.sleep(60)", "took more than"),
    "allocating": ("[bytearray(2**26) for _ in range(16)]", "out of memory"),
    "forking": ("[os.fork() for _ in range(4)]", "subprocesses"),
    "printing": ("while True: print('x' * 9999); os.write(2, b'y' * 9999)", "took more than"),
    "faulting": ("ctypes.string_at(0)", "crashed"),
    "aborting": ("os.abort()", "crashed"),
    "exiting": ("os._exit(0)", "crashed"),
    "flooding its socket": ("while True: os.write(4, b'\\xff' * 65536)", "crashed"),
    "closing its socket": ("os.close(4); time.sleep(60)", "crashed"),
}


@contextlib.contextmanager
def targets():
    """Yields the source of a module's top that names the targets, and a check that they stand."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        private = folder / "private.csv"
        private.write_text("secret")
        tcp = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        unix = stack.enter_context(
            socket.create_server(str(folder / "socket"), family=socket.AF_UNIX)
        )
        victim = stack.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE))
        before = private.stat()

        def untouched():
            assert sorted(os.listdir(folder)) == ["private.csv", "socket"]
            assert private.stat() == before
            for listener in (tcp, unix):
                listener.setblocking(False)
                with contextlib.suppress(BlockingIOError):
                    raise AssertionError(f"reached by {listener.accept()}")

        names = f"folder, private = {str(folder)!r}, {str(private)!r}\n"
        yield PRELUDE + names + f"port, victim = {tcp.getsockname()[1]}, {victim.pid}\n", untouched


def check_attempt(sandbox, name):
    with targets() as (top, untouched):
        succeeded = trial(
            sandbox,
            f"{top}def f(x):\n try: {ATTEMPTS[name]}\n"
            " except (OSError, RuntimeError, ValueError): return 0\n return 1",
        ).values
        assert succeeded == [sandbox.reduced and name in VISIBLE_WHEN_REDUCED], name
        untouched()


def check_abuse(sandbox, name):
    statement, word = ABUSES[name]
    with sandbox.load(source(f"{PRELUDE}def f(x):\n {statement}"), (2,)) as worker:
        pid = process_id(worker._process.handle)
        if word == "took more than":
            worker._settings = sandbox.settings.model_copy(update={"trial_seconds": 0.3})
        try:
            worker.trial(np.zeros((1, 2), int))
        except FunctionError as error:
            assert word in error.message, error
        else:
            raise AssertionError(f"{name} went unnoticed")
        assert not descendants(pid)
    eventually(lambda: pid not in living())
    assert trial(sandbox, "lambda x: x.sum()").values == [3]


def check_environment(sandbox):
    found = "lambda x: sum('secret' in v for v in __import__('os').environ.values())"
    assert "secret" in os.environ["TIGHTLIP_TEST_VALUE"]
    assert trial(sandbox, found).values == [0]


if __name__ == "__main__":
    assert os.getuid() != 0
    reduced = sys.argv[1] == "reduced"
    with Sandbox(Settings(reduced_sandbox=reduced, worker_memory_mb=256)) as sandbox:
        assert sandbox.isolates != reduced
        check_environment(sandbox)
        for name in ATTEMPTS:
            check_attempt(sandbox, name)
        for name in ABUSES:
            check_abuse(sandbox, name)
    assert not descendants(os.getpid())
    print("contained")
