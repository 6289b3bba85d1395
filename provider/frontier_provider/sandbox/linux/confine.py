"""What a new host does to itself, for good, before it hears of any task."""

from __future__ import annotations

import os
import resource
import signal
import struct
import sys
from collections.abc import Sequence

from frontier_provider.sandbox.channel import MAX_THREADS
from frontier_provider.sandbox.linux import landlock, namespace, seccomp, syscalls

assert sys.platform == "linux"

_MAX_DESCRIPTORS = 64
_SET_PDEATHSIG, _SET_DUMPABLE, _SET_NO_NEW_PRIVS = 1, 4, 38
_CAPABILITY_VERSION_3 = 0x20080522
LOWEST_PRIORITY = 19
_WASM_RESERVED_BYTES = 34 << 30
"""Room for eight linear memories, each of 4 GiB and its guard pages."""


def confine(
    *,
    readable: Sequence[str],
    memory_bytes: int,
    private_root: bool,
    engine_pid: int,
    use_landlock: bool = True,
    wasm: bool = False,
) -> None:
    """Apply every protection asked for, or raise `OSError`: none is skipped because it failed."""
    if len(os.listdir("/proc/self/task")) != 1:
        raise OSError("a thread was started before confinement, which would not bind it")
    give_way_in_memory()
    os.chdir("/")

    if private_root:
        namespace.enter([*readable, os.devnull])
        if _counts_threads_by_namespace():
            limit(resource.RLIMIT_NPROC, 2 * MAX_THREADS)
    if wasm:
        # wasmtime reserves far more than it uses. This limit counts only writable pages.
        limit(resource.RLIMIT_DATA, memory_bytes)
    limit(resource.RLIMIT_AS, memory_bytes + (_WASM_RESERVED_BYTES if wasm else 0))
    limit(resource.RLIMIT_NOFILE, _MAX_DESCRIPTORS)
    limit(resource.RLIMIT_SIGPENDING, 64)
    for kind in (resource.RLIMIT_CORE, resource.RLIMIT_FSIZE, resource.RLIMIT_MEMLOCK):
        limit(kind, 0)

    drop_privileges()
    # RLIMIT_CORE does not hold back a dump that is piped to a crash reporter.
    set_dumpable(False)
    die_with_parent()
    if os.getppid() != engine_pid:
        raise OSError("the engine is gone")

    if use_landlock:
        landlock.restrict(readable, writable=[os.devnull])
    rules = seccomp.wasm_rules if wasm else seccomp.task_rules
    program = seccomp.assemble(rules(os.getpid()), syscalls.this_machine())
    os.setpriority(os.PRIO_PROCESS, 0, LOWEST_PRIORITY)
    seccomp.install(program)


def give_way_in_memory() -> None:
    """If the machine runs short of memory, the kernel should pick a host before anything else."""
    with open("/proc/self/oom_score_adj", "wb", buffering=0) as file:
        file.write(b"1000")


def drop_privileges() -> None:
    syscalls.call("capset", struct.pack("=Ii", _CAPABILITY_VERSION_3, 0), bytes(24))
    syscalls.call("prctl", _SET_NO_NEW_PRIVS, 1)


def set_dumpable(dumpable: bool) -> None:
    syscalls.call("prctl", _SET_DUMPABLE, dumpable)


def die_with_parent() -> None:
    """Call this late, because a change of credentials clears it."""
    syscalls.call("prctl", _SET_PDEATHSIG, signal.SIGKILL)


def limit(kind: int, value: int) -> None:
    _, ceiling = resource.getrlimit(kind)
    if ceiling != resource.RLIM_INFINITY:
        value = min(value, ceiling)
    resource.setrlimit(kind, (value, value))


def _counts_threads_by_namespace() -> bool:
    """Linux 5.13, the oldest with Landlock, counts all of a user's threads against the limit."""
    return not os.uname().release.startswith("5.13.")
