"""Whether io_uring is there, and taking it away from a server."""
import ctypes
import errno
import functools
import os
import struct
from pathlib import Path

SETUP = 425  # The number of the system call, on every architecture but MIPS and Alpha.
PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, SECCOMP_MODE_FILTER = 22, 38, 2
BPF_LOAD_WORD, BPF_JUMP_IF_EQUAL, BPF_RETURN = 0x20, 0x15, 0x06
SECCOMP_RET_ERRNO, SECCOMP_RET_ALLOW = 0x0005_0000, 0x7FFF_0000

libc = ctypes.CDLL(None)


@functools.cache
def is_allowed():
    ring = libc.syscall(SETUP, 1, ctypes.create_string_buffer(120))
    if ring >= 0:
        os.close(ring)
    return ring >= 0


def is_used_by(process):
    links = Path(f"/proc/{process.pid}/fd").iterdir()
    return "anon_inode:[io_uring]" in map(os.readlink, links)


def block():
    """A `preexec_fn` that refuses io_uring to the child, as Docker's default profile does."""
    steps = [(BPF_LOAD_WORD, 0, 0, 0), (BPF_JUMP_IF_EQUAL, 0, 1, SETUP),
             (BPF_RETURN, 0, 0, SECCOMP_RET_ERRNO | errno.EPERM),
             (BPF_RETURN, 0, 0, SECCOMP_RET_ALLOW)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    if (libc.prctl(PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))
            or libc.prctl(PR_SET_SECCOMP, ctypes.c_ulong(SECCOMP_MODE_FILTER), program)):
        raise OSError("cannot install a seccomp filter")
