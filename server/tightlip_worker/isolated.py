"""The parent of isolated lookups, and the life of one lookup.

The parent holds the function as inert bytes or compiled code. It never runs it, and never sees a
point or a result: each fork has its own socket to the server.
"""

import contextlib
import gc
import importlib
import os
import pickle
import signal
from array import array
from types import CodeType
from typing import NoReturn

import numpy as np

from tightlip_worker import channel, clocks, forker, functions, kernel, seccomp
from tightlip_worker.channel import CHANNEL, CONTROL


def serve(sealed: seccomp.Filter) -> NoReturn:
    (code, modules, clock_pages), _ = channel.receive()
    prepared = functions.prepare(code)
    # Move the socket first, or a module that opens a file could take its place.
    kernel.syscall("dup3", CHANNEL, CONTROL, 0)
    for name in modules:
        with contextlib.suppress(BaseException):
            importlib.import_module(name)
    # A dead fork stays until the next request, so that the server can read its CPU time.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    clocks.stop(clock_pages)
    seccomp.Filter(seccomp.CLOCKLESS, allow_others=True).install()
    channel.send()
    # Forks would share the offset of any file that a module left open.
    kernel.syscall("close_range", CHANNEL, 2**31, 0)
    gc.freeze()

    forker.fork_on_request()
    sealed.install()
    _look_up(prepared)


def _look_up(prepared: CodeType | bytes) -> NoReturn:
    (shape, results), body = channel.receive()
    function = functions.load(prepared)
    if shape is None:
        values = functions.on_block(function, pickle.loads(body), results)
    else:
        values = functions.several(function(np.frombuffer(body, np.int64).reshape(shape)), results)
    os.write(CHANNEL, array("d", values))
    os._exit(0)
