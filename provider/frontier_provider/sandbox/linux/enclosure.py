"""The namespaces of a program's host, and what a program does to itself before it starts.

The process that the engine started makes the namespaces, forks the *supervisor* as their process 1,
and only waits. When process 1 dies the kernel kills all the others, however they have detached. The
supervisor runs none of the job's code. It keeps its capabilities, which count only in these
namespaces, to mount each run's scratch folder.
"""

from __future__ import annotations

import contextlib
import os
import resource
import select
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from frontier_provider.sandbox.channel import CHANNEL_FD, STOPS_FD
from frontier_provider.sandbox.linux import confine, landlock, namespace, seccomp, syscalls

assert sys.platform == "linux"

MAX_PROCESSES = 128
"""Threads count too."""
MAX_FILES = 16384

_VOLUME = "/run"
SCRATCH = f"{_VOLUME}/scratch"
_TEMPORARY = f"{_VOLUME}/tmp"

_OWN_THREADS = 4  # The waiting process, and the supervisor's three.
_MAX_DESCRIPTORS = 256
_MAX_STACK_BYTES = 64 << 20
_NEW_CGROUPS, _NEW_IPC, _NEW_PIDS, _NEW_NETWORK = 0x2000000, 0x8000000, 0x20000000, 0x40000000
_NO_SETUID_NO_DEVICES, _NO_EXEC = 0x6, 0x8
_SOURCES = ("/dev/zero", "/dev/random", "/dev/urandom")
_SINKS = ("/dev/null", "/dev/full")
_LINKS = {
    "/dev/fd": "/proc/self/fd",
    "/dev/stdin": "/proc/self/fd/0",
    "/dev/stdout": "/proc/self/fd/1",
    "/dev/stderr": "/proc/self/fd/2",
    "/dev/shm": _TEMPORARY,
    "/tmp": _TEMPORARY,
}
_ACCOUNTS = {
    "/etc/passwd": f"nobody:x:{namespace.NOBODY}:{namespace.NOBODY}::{SCRATCH}:/bin/sh\n",
    "/etc/group": f"nogroup:x:{namespace.NOBODY}:\n",
}


def enter(*, readable: Sequence[str], memory_bytes: int, engine_pid: int) -> None:
    """Returns in the supervisor, or raises `OSError`: nothing is skipped because it failed."""
    confine.give_way_in_memory()
    os.chdir("/")
    os.umask(0o022)
    if os.getuid() == 0:
        _give_up_root()
    namespace.unshare(_NEW_CGROUPS | _NEW_IPC | _NEW_PIDS | _NEW_NETWORK)
    confine.die_with_parent()
    if os.getppid() != engine_pid:
        raise OSError("the engine is gone")
    _become_process_one()
    with namespace.new_root([*readable, *_SOURCES, *_SINKS]) as root:
        _furnish(root)
    _prove_process_limit()
    confine.limit(resource.RLIMIT_DATA, memory_bytes)


def step_back() -> None:
    """Give this thread, and the programs that it starts, the lowest priority.

    Threads that were started earlier keep theirs, so a busy program cannot starve its guards.
    """
    os.setpriority(os.PRIO_PROCESS, 0, confine.LOWEST_PRIORITY)


@contextlib.contextmanager
def scratch_folder(size_bytes: int) -> Iterator[None]:
    """`SCRATCH` and /tmp, empty, on one file system in memory."""
    # To tmpfs, a size of 0 is no limit.
    options = f"size={max(size_bytes, 1)},nr_inodes={MAX_FILES},mode=755".encode()
    syscalls.call("mount", b"tmpfs", _VOLUME.encode(), b"tmpfs", _NO_SETUID_NO_DEVICES, options)
    try:
        os.mkdir(SCRATCH)
        os.mkdir(_TEMPORARY)
        yield
    finally:
        syscalls.call("umount2", _VOLUME.encode(), namespace.MNT_DETACH)


def scratch_bytes() -> int:
    usage = os.statvfs(_VOLUME)
    return (usage.f_blocks - usage.f_bfree) * usage.f_frsize


def scratch_is_full() -> bool:
    usage = os.statvfs(_VOLUME)
    return not (usage.f_bfree and usage.f_ffree)


def confine_program(calls: bytes, memory_bytes: int) -> None:
    """For a child of the supervisor, just before `exec`."""
    os.setpgid(0, 0)  # The group that it was born in has a member outside.
    os.chdir(SCRATCH)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these.
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    confine.drop_privileges()
    # The root holds nothing else. /dev/zero stays closed for writing, or it would be shared memory.
    landlock.restrict(["/"], _SINKS, workspaces=[SCRATCH, _TEMPORARY])
    seccomp.install(calls)
    for kind in (
        resource.RLIMIT_CORE,
        resource.RLIMIT_MEMLOCK,
        resource.RLIMIT_NICE,
        resource.RLIMIT_RTPRIO,
    ):
        confine.limit(kind, 0)
    stack = resource.getrlimit(resource.RLIMIT_STACK)[0]
    confine.limit(resource.RLIMIT_STACK, _MAX_STACK_BYTES)
    if 0 < stack < _MAX_STACK_BYTES:  # It is the size of each thread's stack too.
        resource.setrlimit(
            resource.RLIMIT_STACK, (stack, resource.getrlimit(resource.RLIMIT_STACK)[1])
        )
    confine.limit(resource.RLIMIT_NPROC, MAX_PROCESSES + _OWN_THREADS)
    confine.limit(resource.RLIMIT_NOFILE, _MAX_DESCRIPTORS)
    confine.limit(resource.RLIMIT_SIGPENDING, 1024)
    confine.limit(resource.RLIMIT_DATA, memory_bytes)


def _give_up_root() -> None:
    """The kernel holds root to no number of processes, whatever a namespace calls it."""
    try:
        os.setgroups([])
        os.setgid(namespace.NOBODY)
        os.setuid(namespace.NOBODY)
    except OSError as error:
        raise OSError(f"cannot give up root ({error.strerror}): run as another user") from None
    confine.set_dumpable(True)  # Or it could not write its own ID maps.


def _become_process_one() -> None:
    confine.set_dumpable(False)
    parent = syscalls.call("pidfd_open", os.getpid(), 0)
    if supervisor := os.fork():
        _wait_for(supervisor)
    confine.die_with_parent()
    if select.select([parent], [], [], 0)[0]:
        raise OSError("the engine is gone")
    os.close(parent)
    # From within its namespace, process 1 gets only the signals that it has a handler for.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _wait_for(supervisor: int) -> NoReturn:
    os.close(CHANNEL_FD)
    os.close(STOPS_FD)
    code = os.waitstatus_to_exitcode(os.waitpid(supervisor, 0)[1])
    if code < 0:
        os.kill(os.getpid(), -code)
    os._exit(abs(code))


def _furnish(root: str) -> None:
    for folder in ("/etc", "/proc", _VOLUME):
        os.makedirs(root + folder, exist_ok=True)
    for path, target in _LINKS.items():
        os.symlink(target, root + path)
    for path, text in _ACCOUNTS.items():
        with open(root + path, "xb") as file:
            file.write(text.encode())
    # Only the program's own processes: the rest of /proc tells, say, when keys are pressed.
    flags, options = _NO_SETUID_NO_DEVICES | _NO_EXEC, b"subset=pid,hidepid=ptraceable"
    syscalls.call("mount", b"proc", f"{root}/proc".encode(), b"proc", flags, options)


def _prove_process_limit() -> None:
    usual = resource.getrlimit(resource.RLIMIT_NPROC)
    resource.setrlimit(resource.RLIMIT_NPROC, (1, usual[1]))
    try:
        if os.fork() == 0:
            os._exit(0)
    except BlockingIOError:
        resource.setrlimit(resource.RLIMIT_NPROC, usual)
    else:
        raise OSError("the kernel does not limit this user's processes: run as another user")
