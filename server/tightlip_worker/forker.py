"""Forks on request, and remembers nothing of it.

A fork inherits its parent's memory, and an ordinary Python loop leaves a count of its rounds there:
in the last process id, the allocator's lists and the interpreter's warm-up counters. So this loop
runs no bytecode, only C calls on fixed buffers, and its fork is the bare system call, which stores
no process id in the child.
"""

import ctypes
import os
import socket
import struct
from collections.abc import Callable
from functools import partial
from itertools import cycle
from operator import call, ne

from tightlip_worker import kernel
from tightlip_worker.channel import CHANNEL, CONTROL, HANDLE, SERVER_END
from tightlip_worker.seccomp import CLONE_FLAGS

_Action = Callable[[], object]


def fork_on_request() -> bytes:
    """For each byte on CONTROL, fork, and send the server a socket to the child and a pidfd for it.

    Returns that byte, in the child alone. The parent exits when the server has gone.
    """
    at, words = ctypes.addressof, kernel.words
    request = ctypes.create_string_buffer(1)
    pair = (ctypes.c_int * 2)()
    handle = (ctypes.c_int * 1)(HANDLE)
    rights = struct.pack("Niiii", 24, socket.SOL_SOCKET, socket.SCM_RIGHTS, SERVER_END, HANDLE)
    ancillary = ctypes.create_string_buffer(rights, len(rights))
    vector = (ctypes.c_ulong * 2)(at(request), 1)
    message = (ctypes.c_ulong * 7)(0, 0, at(vector), 1, at(ancillary), len(rights), 0)

    plain = ctypes.PyDLL(None)
    # With no result type, the child's process id never becomes a Python object.
    blind, fork = plain["syscall"], kernel.libc["syscall"]
    blind.restype = fork.restype = None

    def step(name: str, *arguments: int, via: Callable[..., object] = plain.syscall) -> _Action:
        return partial(via, *words(kernel.number(name), *arguments))

    steps: list[tuple[_Action, object]] = [
        (step("read", CONTROL, at(request), 1), 1),
        (step("waitid", os.P_ALL, 0, 0, os.WEXITED | os.WNOHANG, 0, via=blind), None),
        (step("socketpair", socket.AF_UNIX, socket.SOCK_STREAM, 0, at(pair)), 0),
        (partial(handle.__setitem__, 0, -1), None),
        # The kernel writes the pidfd to the parent's copy of `handle` only.
        (step("clone", CLONE_FLAGS, 0, at(handle), 0, 0, via=fork), None),
        (partial(handle.__getitem__, 0), HANDLE),
        (step("sendmsg", CONTROL, at(message), 0), 1),
        (step("close_range", CHANNEL, HANDLE, 0), 0),
    ]
    actions, expected = zip(*steps, strict=True)
    ctypes.set_errno(0)
    # Runs until a step surprises: in a child, after a failure, or at the end of the requests.
    any(map(ne, map(call, cycle(actions)), cycle(expected)))

    if handle[0] != -1 or ctypes.get_errno():
        os._exit(0)
    os.close(CONTROL)
    os.close(SERVER_END)
    return request.raw
