"""A program and all its descendants, as the supervisor sees them: every process but itself."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import signal
import struct
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

from frontier.task.limits import KIB, MIB
from frontier_provider.sandbox.linux import enclosure, syscalls

assert sys.platform == "linux"

from frontier_provider.sandbox.linux.link import DescriptorLink  # noqa: E402
from frontier_provider.sandbox.linux.program_calls import program_filter  # noqa: E402

FREEZE, THAW = 2**64 - 1, 2**64 - 2
"""Sent in place of the number in a stop."""

_WATCH_SECONDS = 0.05
_WATCH_SHARE = 0.2
"""Of a core, at most."""
_HEADROOM_BYTES = 256 * MIB
"""For each process: stacks and arenas that are reserved, and mostly never touched."""
_EVERYONE_ELSE = -1
_ERRNO = struct.Struct("i")
_NOT_CONFINED = 0
_RESIDENT = re.compile(rb"^(?:RssAnon|VmSwap|VmPTE):\s+(\d+)", re.MULTILINE)
_PROPORTIONAL = re.compile(rb"^(?:Pss_Anon|SwapPss):\s+(\d+)", re.MULTILINE)
_PAGE_TABLES = re.compile(rb"^VmPTE:\s+(\d+)", re.MULTILINE)


class CannotExecute(OSError):
    pass


class Tree:
    """One program at a time. `freeze`, `thaw` and `terminate` may come from another thread."""

    def __init__(self, memory_bytes: int) -> None:
        if os.getpid() != 1:
            raise OSError("only process 1 of a namespace may signal all the others")
        self.out_of_memory = False
        self._memory_bytes = memory_bytes
        self._calls = program_filter()
        self._changed = threading.Condition()
        self._frozen = False
        self._leader: int | None = None
        threading.Thread(target=self._watch_memory, daemon=True).start()

    def freeze(self) -> None:
        with self._changed:
            self._frozen = True
            _signal(_EVERYONE_ELSE, signal.SIGSTOP)

    def thaw(self) -> None:
        with self._changed:
            self._frozen = False
            _signal(_EVERYONE_ELSE, signal.SIGCONT)
            self._changed.notify_all()

    def wait_while_frozen(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._frozen)

    def terminate(self) -> None:
        """Only the first process is told, so that it can let a step finish."""
        with self._changed:
            if self._leader is not None:
                _signal(self._leader, signal.SIGTERM)

    @contextlib.contextmanager
    def running(
        self, arguments: Sequence[str], environment: Mapping[str, str], streams: Sequence[int]
    ) -> Iterator[int]:
        """Yields a descriptor that turns readable when the first process exits. Leaves none alive.

        Raises `CannotExecute` if the fault is the program's.
        """
        self.out_of_memory = False
        with contextlib.ExitStack() as stack:
            stack.callback(self._kill_all)
            with self._changed:
                self.wait_while_frozen()
                self._leader = self._spawn(arguments, environment, streams)
                self._changed.notify_all()
            exited = syscalls.call("pidfd_open", self._leader, 0)
            stack.callback(os.close, exited)
            yield exited

    def terminated_from_outside(self) -> bool:
        """At shutdown, init sends SIGTERM to every process: to the program, and to this one."""
        return signal.sigtimedwait([signal.SIGTERM], 0) is not None

    def reap(self) -> int | None:
        """Bury orphans. Returns the first process's exit code, or minus its signal, once it has."""
        with self._changed:
            while True:
                pid, status = os.waitpid(-1, os.WNOHANG)
                if pid == 0:
                    return None
                if pid == self._leader:
                    self._leader = None
                    return os.waitstatus_to_exitcode(status)

    def _kill_all(self) -> None:
        with self._changed:
            self._leader = None
        _signal(_EVERYONE_ELSE, signal.SIGKILL)
        with contextlib.suppress(ChildProcessError):
            while True:
                os.waitpid(-1, 0)

    def _spawn(
        self, arguments: Sequence[str], environment: Mapping[str, str], streams: Sequence[int]
    ) -> int:
        reading, writing = os.pipe()
        with open(reading, "rb") as complaints:
            try:
                if (pid := os.fork()) == 0:
                    self._become(arguments, environment, streams, writing)
            finally:
                os.close(writing)
            complaint = complaints.read()
        if not complaint:
            return pid
        (code,) = _ERRNO.unpack_from(complaint)
        if code == _NOT_CONFINED:
            raise OSError(complaint[_ERRNO.size :].decode(errors="replace"))
        raise CannotExecute(code, os.strerror(code))

    def _become(
        self,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        streams: Sequence[int],
        complaints: int,
    ) -> NoReturn:
        try:
            for target, source in enumerate(streams):
                os.dup2(source, target)
            os.closerange(len(streams), complaints)
            os.closerange(complaints + 1, 2**31 - 1)
            enclosure.confine_program(self._calls, self._memory_bytes + _HEADROOM_BYTES)
            try:
                _execute(arguments, environment)
            except OSError as error:
                os.write(complaints, _ERRNO.pack(error.errno))
        except BaseException as error:
            os.write(complaints, _ERRNO.pack(_NOT_CONFINED) + (str(error) or repr(error)).encode())
        finally:
            os._exit(1)

    def _watch_memory(self) -> None:
        """A thread, because the main one may be waiting for the engine."""
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._leader and not self._frozen)
                    leader = self._leader
                began = time.thread_time()
                too_much = _holds_more_than(self._memory_bytes - enclosure.scratch_bytes())
                with self._changed:
                    if too_much and self._leader == leader:
                        self.out_of_memory = True
                        _signal(_EVERYONE_ELSE, signal.SIGKILL)
                time.sleep(max(_WATCH_SECONDS, (time.thread_time() - began) / _WATCH_SHARE))
        except Exception as error:
            os.write(2, f"the program's memory cannot be watched: {error!r}\n".encode())
        finally:
            os._exit(1)


class FreezingLink(DescriptorLink):
    """Takes the engine's freezes and thaws out from among its stops."""

    def __init__(self, tree: Tree) -> None:
        super().__init__()
        self._orders = {FREEZE: tree.freeze, THAW: tree.thaw}

    def wait(self, seconds: float | None) -> int | None:
        number = super().wait(seconds)
        if number is not None and number in self._orders:
            self._orders[number]()
            return 0
        return number


def _execute(arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
    try:
        os.execve(arguments[0], list(arguments), environment)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
        with open(arguments[0], "rb") as file:
            if b"\0" in file.read(80):
                raise
    # As shells do, take a text with no #! line for a shell script.
    os.execve("/bin/sh", ["/bin/sh", *arguments], environment)


def _signal(pid: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def _holds_more_than(limit_bytes: int) -> bool:
    """The quick sum counts a page once for each process that shares it, so it only acquits."""
    pids = [name for name in os.listdir("/proc") if name.isdigit() and name != "1"]
    if sum(_measure(pid, "status", _RESIDENT) for pid in pids) <= limit_bytes:
        return False
    return limit_bytes < sum(
        _measure(pid, "smaps_rollup", _PROPORTIONAL) + _measure(pid, "status", _PAGE_TABLES)
        for pid in pids
    )


def _measure(pid: str, file_name: str, fields: re.Pattern[bytes]) -> int:
    """Any live thread tells of the whole process. The first may have ended before the others."""
    gone = contextlib.suppress(FileNotFoundError, ProcessLookupError, PermissionError)
    with gone:
        for thread in os.listdir(f"/proc/{pid}/task"):
            with gone, open(f"/proc/{pid}/task/{thread}/{file_name}", "rb") as file:
                if found := fields.findall(file.read()):
                    return sum(map(int, found)) * KIB
    return 0
