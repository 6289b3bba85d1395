"""The system calls that a program may make: a task's, and those for files and child processes.

Namespaces and Landlock decide which files and processes these can reach.
"""

from __future__ import annotations

import errno
import signal
import sys

from frontier_provider.sandbox.linux import seccomp, syscalls

assert sys.platform == "linux"

from frontier_provider.sandbox.linux.seccomp import Check  # noqa: E402

_ORDINARY = """
    open openat creat close_range pwrite64 preadv pwritev preadv2 pwritev2 sendfile copy_file_range
    chdir fchdir mkdir mkdirat rmdir unlink unlinkat rename renameat renameat2 link linkat symlink
    symlinkat mknod mknodat chmod fchmod fchmodat chown fchown lchown fchownat umask utime utimes
    utimensat truncate ftruncate fallocate fadvise64 flock fsync fdatasync msync statfs fstatfs
    getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr
    execve execveat fork vfork wait4 waitid set_tid_address arch_prctl membarrier mincore
    getppid getpgrp getpgid setpgid getsid getgroups getresuid getresgid capget getrlimit setrlimit
    setuid setgid setreuid setregid setresuid setresgid getpriority setpriority
    sched_getparam sched_getscheduler sched_get_priority_min sched_get_priority_max
    epoll_create eventfd signalfd4 timerfd_create timerfd_settime timerfd_gettime
    getpeername getsockopt sendmsg recvmsg
"""

_SUPERVISOR_PID = 1
_MAP_SHARED, _MAP_ANONYMOUS, _MAP_HUGETLB = 0x1, 0x20, 0x40000
_CLONE_NAMESPACES, _CLONE_PARENT, _CLONE_EXIT_SIGNAL = 0x7E020000, 0x8000, 0xFF
_FCNTL_DUP_FLAGS_AND_LOCKS = (0, 1, 2, 3, 4, 5, 6, 7, 36, 37, 38, 1030, 1032)
_IOCTLS = (0x5401, 0x5413, 0x541B, 0x5421, 0x5450, 0x5451)  # A task's, TIOCGWINSZ and FIONREAD
_PRCTL_NAMES = (15, 16)
_AF_UNIX, _SOCK_STREAM, _SOCK_SEQPACKET, _SOCK_TYPE = 1, 1, 5, 0xF

_ANSWERS = {
    # A new session would get a scheduling group of its own, at ordinary priority.
    "setsid": 0,
    # A timer could send SIGCONT to a frozen program. `timeout` and its kin fall back on alarm().
    "timer_create": errno.ENOSYS,
    # For these, callers have another way only if the kernel seems to lack them.
    **dict.fromkeys(("memfd_create", "openat2", "fchmodat2", "pidfd_open", "splice"), errno.ENOSYS),
    **dict.fromkeys(("setxattr", "lsetxattr", "fsetxattr"), errno.EOPNOTSUPP),
}


def program_filter() -> bytes:
    def signalling(signal_number: int) -> list[Check]:
        # SIGCONT would undo a freeze.
        return [
            Check(0, [_SUPERVISOR_PID], negated=True),
            Check(signal_number, [signal.SIGCONT], negated=True),
        ]

    unowned = _MAP_SHARED | _MAP_ANONYMOUS
    rules: seccomp.Rules = {
        **dict.fromkeys((seccomp.HARMLESS + _ORDINARY).split(), ()),
        # Shared pages with no file in the scratch folder could be held where nothing counts them.
        "mmap": [Check(3, [unowned], mask=unowned, negated=True), Check(3, [0], mask=_MAP_HUGETLB)],
        "clone": [
            Check(0, [0], mask=_CLONE_NAMESPACES | _CLONE_PARENT),
            Check(0, [0, signal.SIGCHLD], mask=_CLONE_EXIT_SIGNAL),
        ],
        "fcntl": [Check(1, _FCNTL_DUP_FLAGS_AND_LOCKS)],
        "ioctl": [Check(1, _IOCTLS)],
        "prctl": [Check(0, _PRCTL_NAMES)],
        "kill": signalling(1),
        "tkill": signalling(1),
        "tgkill": signalling(2),
        "prlimit64": [Check(0, [0])],
        "sched_setaffinity": [Check(0, [_SUPERVISOR_PID], negated=True)],
        "socketpair": [
            Check(0, [_AF_UNIX]),
            Check(1, [_SOCK_STREAM, _SOCK_SEQPACKET], mask=_SOCK_TYPE),
        ],
    }
    return seccomp.assemble(rules, syscalls.this_machine(), _ANSWERS)
