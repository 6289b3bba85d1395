"""The engine's hold on a host's process: starting, measuring, freezing and reaping it."""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Mapping, Sequence

from frontier_provider.sandbox import channel
from frontier_provider.sandbox.linux import syscalls

assert sys.platform == "linux"

_SEND_BUFFER_BYTES = 1 << 20
_HOSTS_BUFFER_BYTES = 100 << 10
"""The kernel doubles it. One read of the engine's must take all that a host has sent."""
_AUTOGROUP_RETRY_SECONDS = 0.11


class Child:
    """Implements `warden.Process`.

    The kernel kills a host when the *thread* that started it ends, so hosts are started on the
    event loop's thread and never in an executor.
    """

    def __init__(self, arguments: Sequence[str], environment: Mapping[str, str]) -> None:
        self._loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as ours, contextlib.ExitStack() as theirs:
            self.channel, far_channel = socket.socketpair()
            ours.enter_context(self.channel)
            theirs.enter_context(far_channel)
            output, far_output = os.pipe()
            ours.callback(os.close, output)
            theirs.callback(os.close, far_output)
            far_stops, self._stops = os.pipe()
            ours.callback(os.close, self._stops)
            theirs.callback(os.close, far_stops)
            self.channel.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            far_channel.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _HOSTS_BUFFER_BYTES)
            for descriptor in (self.channel.fileno(), output, self._stops):
                os.set_blocking(descriptor, False)
            # One read must be able to empty it, whatever this machine's page size.
            fcntl.fcntl(output, fcntl.F_SETPIPE_SZ, channel.OUTPUT_PIPE_BYTES)

            given = {
                1: far_output,
                2: far_output,
                channel.CHANNEL_FD: far_channel.fileno(),
                channel.STOPS_FD: far_stops,
            }
            self.pid = _spawn(arguments, environment, given)
            try:
                self._exit = syscalls.call("pidfd_open", self.pid, 0)
                ours.callback(os.close, self._exit)
                self._threads = os.open(f"/proc/{self.pid}/task", os.O_RDONLY)
                ours.callback(os.close, self._threads)
            except OSError:
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
                raise
            self._autogroup: int | None = None
            # Opened now, because a confined process's files in /proc belong to root.
            with contextlib.suppress(OSError):
                self._autogroup = os.open(f"/proc/{self.pid}/autogroup", os.O_WRONLY)
                ours.callback(os.close, self._autogroup)
            self._descriptors = ours.pop_all()

        self.output: int | None = output
        self._output_poll = select.poll()
        self._output_poll.register(output, select.POLLIN)
        self.last_words = b""
        self.exited: asyncio.Future[int] = self._loop.create_future()
        self._cpu_clock = (~self.pid << 3) | 2  # what clock_getcpuclockid computes
        self._cpu_seconds = 0.0
        self._loop.add_reader(self._exit, self._reap)

    def send_stop(self, stop: bytes) -> None:
        os.write(self._stops, stop)

    def has_output(self) -> bool:
        return bool(self._output_poll.poll(0))

    def cpu_seconds(self) -> float:
        if not self.exited.done():
            with contextlib.suppress(OSError):
                self._cpu_seconds = time.clock_gettime(self._cpu_clock)
        return self._cpu_seconds

    def threads(self) -> int:
        return 0 if self.exited.done() else os.fstat(self._threads).st_nlink - 2

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)

    def release(self) -> None:
        self._descriptors.close()

    def lower_session_priority(self) -> None:
        """Where the scheduler shares the CPU by session, a nice value counts only within one."""
        if self._autogroup is None or self.exited.done():
            return
        try:
            os.write(self._autogroup, b"19")
        except BlockingIOError:  # The kernel takes ten such changes a second.
            self._loop.call_later(_AUTOGROUP_RETRY_SECONDS, self.lower_session_priority)
        except OSError:  # It has just died, or has no group of its own.
            pass

    def _signal(self, number: int) -> None:
        # Until it is reaped, the ID cannot pass to another process.
        if not self.exited.done():
            os.kill(self.pid, number)

    def _reap(self) -> None:
        self._loop.remove_reader(self._exit)
        self.cpu_seconds()
        try:
            code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        except ChildProcessError:  # The engine was started with SIGCHLD ignored.
            code = -signal.SIGKILL
        self.exited.set_result(code)


def _spawn(
    arguments: Sequence[str], environment: Mapping[str, str], given: Mapping[int, int]
) -> int:
    """`posix_spawn` runs no fork handlers, in which gRPC can hang."""
    with contextlib.ExitStack() as copies:
        actions: list[tuple[int | str, ...]] = [
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)
        ]
        for target, source in given.items():
            # A low-numbered source could be overwritten before its turn.
            copy = fcntl.fcntl(source, fcntl.F_DUPFD_CLOEXEC, max(given) + 1)
            copies.callback(os.close, copy)
            actions.append((os.POSIX_SPAWN_DUP2, copy, target))
        return os.posix_spawn(
            arguments[0],
            list(arguments),
            environment,
            file_actions=actions,
            setsid=True,
            # At shutdown, init sends this to every process. A host that died of it would count as
            # crashed, and lose the checkpoint that the engine is about to ask for.
            setsigmask=[signal.SIGTERM],
            setsigdef=signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP},
        )
