"""What a zygote gives up before it imports a library. Its forks inherit every restriction."""

import ctypes
import os
import resource
import struct

from tightlip_worker import kernel, seccomp

_WRITE_FILE, _READ_FILE, _READ_FOLDER = 1 << 1, 1 << 2, 1 << 3
# How many kinds of file access each version of Landlock knows.
_KINDS_OF_ACCESS = {1: 13, 2: 14, 3: 15, 4: 15}


def confine(readable: list[str] | None) -> None:
    """`readable` asks for Landlock, where no mount namespace hides the rest of the files."""
    kernel.prctl(kernel.PR_SET_NO_NEW_PRIVS, 1)
    for limit, most in (
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_FSIZE, 0),
        (resource.RLIMIT_NOFILE, min(1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])),
    ):
        resource.setrlimit(limit, (most, most))
    if readable is not None:
        _landlock(readable)
    header, nothing = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    kernel.syscall("capset", ctypes.addressof(header), ctypes.addressof(nothing))
    seccomp.Filter(seccomp.BASE, allow_others=False).install()


def _landlock(readable: list[str]) -> None:
    version = kernel.syscall("landlock_create_ruleset", 0, 0, 1)
    handled = ctypes.c_uint64((1 << _KINDS_OF_ACCESS.get(version, 16)) - 1)
    ruleset = kernel.syscall("landlock_create_ruleset", ctypes.addressof(handled), 8, 0)
    allowed = {path: _READ_FILE | _READ_FOLDER * os.path.isdir(path) for path in readable}
    allowed |= {"/dev/urandom": _READ_FILE, os.devnull: _READ_FILE | _WRITE_FILE}
    for path, access in allowed.items():
        descriptor = os.open(path, os.O_PATH)
        rule = ctypes.create_string_buffer(struct.pack("=Qi", access, descriptor))
        kernel.syscall("landlock_add_rule", ruleset, 1, ctypes.addressof(rule), 0)
        os.close(descriptor)
    kernel.syscall("landlock_restrict_self", ruleset, 0)
    os.close(ruleset)
