"""python -m lcsud.experiments.bench.offline COMMAND...: run it in a network namespace of its own.

It then has a loopback interface and no other, so nobody can reach what it listens on. This is for Linux.
"""

import ctypes
import fcntl
import os
import signal
import socket
import struct
import sys
from pathlib import Path

from lcsud.worker.parent_watch import signal_when_orphaned

_NEW_NETWORK, _NEW_USERS = 0x40000000, 0x10000000
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def main(*command: str) -> None:
    libc, user, group = ctypes.CDLL(None, use_errno=True), os.geteuid(), os.getegid()
    if libc.unshare(_NEW_NETWORK):  # only root may, but anyone may be root among users of their own
        if libc.unshare(_NEW_USERS | _NEW_NETWORK):
            sys.exit(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
        for name, text in (("uid_map", f"0 {user} 1"), ("setgroups", "deny"), ("gid_map", f"0 {group} 1")):
            Path("/proc/self", name).write_text(text)
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    signal_when_orphaned(signal.SIGKILL)
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])
