"""Running a command in a network of its own, which has only loopback."""

import fcntl
import os
import socket
import struct

IN_NEW_NETWORK = [
    "unshare",
    "--net",
    *(["--map-current-user", "--keep-caps"] if os.geteuid() else []),
]


def bring_up_loopback():
    siocsifflags, iff_up = 0x8914, 1
    with socket.socket() as handle:
        fcntl.ioctl(handle, siocsifflags, struct.pack("16sH22x", b"lo", iff_up))
