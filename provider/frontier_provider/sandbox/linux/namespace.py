"""A private root that holds only the granted paths.

Landlock keeps other files from being opened, but `stat` still tells that they exist and how large
they are. Here they do not exist.
"""

from __future__ import annotations

import contextlib
import os
import stat
import struct
import sys
from collections.abc import Iterable, Iterator

from frontier_provider.sandbox.linux import syscalls

assert sys.platform == "linux"

_NEW_MOUNTS, _NEW_HOSTNAME, _NEW_USERS = 0x20000, 0x4000000, 0x10000000
_MS_BIND, _MS_REC, _MS_PRIVATE = 0x1000, 0x4000, 0x40000
MNT_DETACH = 2
_AT_FDCWD, _AT_RECURSIVE = -100, 0x8000
_READ_ONLY_NO_SETUID = 0b11
NOBODY = 65534
_HOSTNAME = b"frontier"

# Any folder that always exists would do: the mount over it is seen by this process alone.
_STAGE = "/dev"


def enter(paths: Iterable[str]) -> None:
    """Move into new namespaces. After an `OSError` the process is half moved, and must exit."""
    unshare()
    with new_root(paths):
        pass


def unshare(more_namespaces: int = 0) -> None:
    uid, gid = os.geteuid(), os.getegid()
    syscalls.call("unshare", _NEW_USERS | _NEW_MOUNTS | _NEW_HOSTNAME | more_namespaces)
    for name, text in [
        ("setgroups", "deny"),
        ("uid_map", f"{NOBODY} {uid} 1"),
        ("gid_map", f"{NOBODY} {gid} 1"),
    ]:
        with open(f"/proc/self/{name}", "wb", buffering=0) as file:
            file.write(text.encode())
    syscalls.call("sethostname", _HOSTNAME, len(_HOSTNAME))
    syscalls.call("mount", None, b"/", None, _MS_REC | _MS_PRIVATE)


@contextlib.contextmanager
def new_root(paths: Iterable[str]) -> Iterator[str]:
    """Yields the folder that will be the root, while more can still be put in it."""
    handles = {path: os.open(path, os.O_PATH) for path in paths}
    syscalls.call("mount", b"tmpfs", os.fsencode(_STAGE), b"tmpfs", 0, b"mode=755")
    for path, handle in handles.items():
        _bind(handle, _STAGE + path)
        os.close(handle)
    yield _STAGE

    os.chdir(_STAGE)
    syscalls.call("pivot_root", b".", b".")
    syscalls.call("umount2", b".", MNT_DETACH)
    os.chdir("/")
    change = struct.pack("=QQQQ", _READ_ONLY_NO_SETUID, 0, 0, 0)
    syscalls.call("mount_setattr", _AT_FDCWD, b"/", _AT_RECURSIVE, change, len(change))


def _bind(handle: int, target: str) -> None:
    if stat.S_ISDIR(os.fstat(handle).st_mode):
        os.makedirs(target, exist_ok=True)
    else:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.close(os.open(target, os.O_CREAT | os.O_RDONLY))
    source = f"/proc/self/fd/{handle}".encode()
    syscalls.call("mount", source, os.fsencode(target), None, _MS_BIND | _MS_REC)
