"""Landlock: which files a process may open."""

from __future__ import annotations

import os
import struct
import sys
from collections.abc import Collection, Iterable

from frontier_provider.sandbox.linux import syscalls

assert sys.platform == "linux"

_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR = 1, 1 << 1, 1 << 2, 1 << 3
_ASK_VERSION = 1
_PATH_BENEATH = 1


def _version() -> int:
    try:
        return syscalls.call("landlock_create_ruleset", None, 0, _ASK_VERSION)
    except OSError as error:
        raise OSError(
            f"Landlock is not available ({error.strerror}). It needs Linux 5.13 or later with "
            "`landlock` in the `lsm=` boot parameter, and a container must allow its system calls"
        ) from None


def restrict(
    readable: Iterable[str], writable: Iterable[str], workspaces: Collection[str] = ()
) -> None:
    """Deny this thread, and those it starts, all that the kernel can deny but these paths.

    Anything may be done in `workspaces`. With one, what is readable may also be executed.
    """
    version = _version()
    file_rights = {1: 13, 2: 14, 3: 15, 4: 15}.get(version, 16)
    tcp = 0b11 if version >= 4 else 0
    abstract_sockets_and_signals = 0b11 if version >= 6 else 0
    handled = struct.pack("=QQQ", (1 << file_rights) - 1, tcp, abstract_sockets_and_signals)
    ruleset = syscalls.call("landlock_create_ruleset", handled, len(handled), 0)
    reading = _READ_FILE | (_EXECUTE if workspaces else 0)
    for path in workspaces:
        _allow(ruleset, path, (1 << file_rights) - 1)
    for path in readable:
        _allow(ruleset, path, reading | (_READ_DIR if os.path.isdir(path) else 0))
    for path in writable:
        _allow(ruleset, path, _READ_FILE | _WRITE_FILE)
    syscalls.call("landlock_restrict_self", ruleset, 0)
    os.close(ruleset)


def _allow(ruleset: int, path: str, rights: int) -> None:
    handle = os.open(path, os.O_PATH)
    syscalls.call("landlock_add_rule", ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, handle))
    os.close(handle)
