"""The system calls that a task may make, and the BPF program that enforces the list.

Any other call fails with EPERM, which libraries cope with better than with a signal.
"""

from __future__ import annotations

import ctypes
import errno
import signal
import struct
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from frontier_provider.sandbox.linux import syscalls

assert sys.platform == "linux"

_ALL_BITS = 0xFFFF_FFFF


class Check(NamedTuple):
    """Holds if 32 bits of an argument, masked, are among `values` (or are not, if `negated`)."""

    argument: int
    values: Sequence[int]
    mask: int = _ALL_BITS
    negated: bool = False
    upper_half: bool = False


Rules = Mapping[str, Sequence[Check]]
"""The allowed calls by name, each with the checks that must all hold."""

HARMLESS = """
    read write readv writev pread64 lseek close dup dup2 dup3 pipe pipe2
    stat lstat fstat newfstatat statx access faccessat faccessat2 getdents64 readlink readlinkat
    getcwd mprotect munmap mremap brk madvise
    futex set_robust_list rseq sched_getaffinity sched_yield getcpu exit exit_group
    rt_sigaction rt_sigprocmask rt_sigreturn rt_sigpending rt_sigtimedwait rt_sigsuspend
    sigaltstack restart_syscall pause alarm setitimer getitimer
    nanosleep clock_nanosleep clock_gettime clock_getres gettimeofday time times getrusage
    getrandom uname sysinfo gettid getpid getuid geteuid getgid getegid
    poll ppoll select pselect6 epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 eventfd2
    getsockname shutdown sendto recvfrom
"""

# These have the same values on both machines.
_O_ACCMODE, _O_TRUNC, _O_PATH, _O_TMPFILE = 0o3, 0o1000, 0o10000000, 0o20000000
_O_CREAT = 0o100
_MAP_TYPE, _MAP_PRIVATE, _MAP_HUGETLB = 0xF, 0x2, 0x40000
_CLONE_THREAD = 0x100 | 0x400 | 0x800 | 0x10000  # VM, FILES, SIGHAND and THREAD
_CLONE_OPTIONAL = 0x200 | 0x40000 | 0x80000 | 0x100000 | 0x200000 | 0x400000 | 0x1000000
_FCNTL_DUP_AND_FLAGS = (0, 1, 2, 3, 4, 1030)
# TCGETS (for isatty), FIONREAD, FIONBIO, FIONCLEX, FIOCLEX
_IOCTLS = (0x5401, 0x541B, 0x5421, 0x5450, 0x5451)
_AF_UNIX, _SOCK_STREAM, _SOCK_TYPE = 1, 1, 0xF


def task_rules(pid: int) -> Rules:
    """What a Python task in the process `pid` may do: compute, with threads, and read."""

    def opening(flags: int) -> list[Check]:
        # Landlock judges opening to read or write. It overlooks O_PATH, the access mode that is
        # neither and, before Linux 6.2, truncation of a file opened to read.
        return [
            Check(flags, [0], mask=_O_PATH | _O_TMPFILE),
            Check(flags, [_O_ACCMODE], mask=_O_ACCMODE, negated=True),
            Check(flags, [_O_TRUNC], mask=_O_ACCMODE | _O_TRUNC, negated=True),
        ]

    def signalling(signal_number: int) -> list[Check]:
        # SIGCONT would cancel the SIGSTOP with which the engine freezes an idle host.
        return [Check(0, [pid]), Check(signal_number, [signal.SIGCONT], negated=True)]

    return {
        **dict.fromkeys(HARMLESS.split(), ()),
        "open": opening(1),
        "openat": opening(2),
        # Shared pages outlive their mapping, and so escape the memory limit.
        "mmap": [Check(3, [_MAP_PRIVATE], mask=_MAP_TYPE | _MAP_HUGETLB)],
        "clone": [Check(0, [_CLONE_THREAD], mask=_ALL_BITS & ~_CLONE_OPTIONAL)],
        "fcntl": [Check(1, _FCNTL_DUP_AND_FLAGS)],
        "ioctl": [Check(1, _IOCTLS)],
        "kill": signalling(1),
        "tgkill": signalling(2),
        "prlimit64": [Check(0, [0]), Check(2, [0]), Check(2, [0], upper_half=True)],
        # asyncio needs a pair. One for datagrams could send to any path.
        "socketpair": [Check(0, [_AF_UNIX]), Check(1, [_SOCK_STREAM], mask=_SOCK_TYPE)],
    }


def wasm_rules(pid: int) -> Rules:
    """The same, but no file opens for writing: a WebAssembly host may have no Landlock."""
    changing = _O_ACCMODE | _O_CREAT | _O_TRUNC | _O_PATH | _O_TMPFILE
    return {
        **task_rules(pid),
        "open": [Check(1, [0], mask=changing)],
        "openat": [Check(2, [0], mask=changing)],
    }


_AUDIT_ARCH = {"x86_64": 0xC000003E, "aarch64": 0xC00000B7}
_X32_BIT = 0x40000000
_NUMBER_OFFSET, _ARCH_OFFSET, _ARGUMENTS_OFFSET = 0, 4, 16
_LOAD, _AND, _IF_EQUAL, _IF_AT_LEAST, _RETURN = 0x20, 0x54, 0x15, 0x35, 0x06
_ALLOW, _FAIL, _KILL_PROCESS = 0x7FFF0000, 0x00050000, 0x80000000
_SET_MODE_FILTER = 1


def _op(code: int, operand: int, skip_if_true: int = 0, skip_if_false: int = 0) -> bytes:
    return struct.pack("=HBBI", code, skip_if_true, skip_if_false, operand)


_REFUSE = _op(_RETURN, _FAIL | errno.EPERM)


def _refuse_unless(check: Check) -> list[bytes]:
    offset = _ARGUMENTS_OFFSET + 8 * check.argument + 4 * check.upper_half
    program = [_op(_LOAD, offset), _op(_AND, check.mask)]
    for index, value in enumerate(check.values):
        later = len(check.values) - 1 - index
        if check.negated:
            program.append(_op(_IF_EQUAL, value, later, 0 if later else 1))
        else:
            program.append(_op(_IF_EQUAL, value, later + 1))
    return [*program, _REFUSE]


def assemble(rules: Rules, machine: str, answers: Mapping[str, int] | None = None) -> bytes:
    """A call in `answers` is not made, and gives that error number. 0 passes for success."""
    program = [
        # Under another calling convention the same numbers mean other calls.
        _op(_LOAD, _ARCH_OFFSET),
        _op(_IF_EQUAL, _AUDIT_ARCH[machine], 1),
        _op(_RETURN, _KILL_PROCESS),
        _op(_LOAD, _NUMBER_OFFSET),
        _op(_IF_AT_LEAST, _X32_BIT, 0, 1),
        _op(_RETURN, _KILL_PROCESS),
    ]
    bodies = {
        name: [*(op for check in checks for op in _refuse_unless(check)), _op(_RETURN, _ALLOW)]
        for name, checks in rules.items()
    }
    # BPF cannot read clone3's flags. ENOSYS makes the C library fall back on clone.
    for name, code in {"clone3": errno.ENOSYS, **(answers or {})}.items():
        bodies[name] = [_op(_RETURN, _FAIL | code)]
    for name, body in bodies.items():
        number = syscalls.number(name, machine)
        if number is not None:
            program += [_op(_IF_EQUAL, number, 0, len(body)), *body]
    return b"".join([*program, _REFUSE])


def install(program: bytes) -> None:
    buffer = ctypes.create_string_buffer(program)
    header = struct.pack("HP", len(program) // len(_REFUSE), ctypes.addressof(buffer))
    syscalls.call("seccomp", _SET_MODE_FILTER, 0, header)
