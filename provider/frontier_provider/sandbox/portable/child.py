"""The engine's hold on a host's process, by means that every system has."""

from __future__ import annotations

import asyncio
import contextlib
import marshal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence

import psutil

from frontier_provider.sandbox.postmortem import LAST_WORDS_BYTES


class PortableChild:
    """Implements `warden.Process`. The plan goes to standard input, with the host's sockets."""

    def __init__(
        self, arguments: Sequence[str], environment: Mapping[str, str], plan: Mapping[str, object]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.output: int | None = None
        self.last_words = b""
        self.exited: asyncio.Future[int] = self._loop.create_future()
        self._cpu_seconds = 0.0
        with contextlib.ExitStack() as ours, contextlib.ExitStack() as theirs:
            self.channel, far_channel = _pair(ours, theirs)
            self._stops, far_stops = _pair(ours, theirs)
            far = [far_channel, far_stops]
            self._popen = _spawn(arguments, environment, far)
            self.pid = self._popen.pid
            try:
                self._process = psutil.Process(self.pid)
                tickets = [_ticket(each, self.pid) for each in far]
            except (OSError, psutil.Error) as error:
                with self._popen:
                    self._popen.kill()
                raise OSError(f"a host died as it started: {error}") from error
            if sys.platform == "win32":
                # A shared socket must stay open until the host has taken it.
                self._far = theirs.pop_all()
            else:
                self._far = contextlib.ExitStack()
            self._sockets = ours.pop_all()
        with contextlib.suppress(psutil.Error):
            if sys.platform == "win32":
                self._process.nice(psutil.IDLE_PRIORITY_CLASS)
            else:
                self._process.nice(19)
        greeting = marshal.dumps({**plan, "sockets": tickets})
        threading.Thread(target=self._accompany, args=(greeting,), daemon=True).start()

    def send_stop(self, stop: bytes) -> None:
        self._stops.send(stop)

    def has_output(self) -> bool:
        return False

    def cpu_seconds(self) -> float:
        if self._popen.returncode is None:
            with contextlib.suppress(psutil.Error):
                times = self._process.cpu_times()
                self._cpu_seconds = max(self._cpu_seconds, times.user + times.system)
        return self._cpu_seconds

    def threads(self) -> int:
        try:
            return self._process.num_threads()
        except psutil.Error:
            return 0

    def freeze(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._process.suspend()

    def thaw(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._process.resume()

    def kill(self) -> None:
        self.cpu_seconds()
        self._popen.kill()

    def release(self) -> None:
        self._sockets.close()

    def _accompany(self, greeting: bytes) -> None:
        """Does all that blocks, from the plan to the exit."""
        stdin, stderr = self._popen.stdin, self._popen.stderr
        assert stdin is not None
        assert stderr is not None
        with contextlib.suppress(OSError), stdin:
            stdin.write(greeting)
        with contextlib.suppress(OSError), stderr:
            while data := stderr.read(LAST_WORDS_BYTES):
                self.last_words = (self.last_words + data)[-LAST_WORDS_BYTES:]
        code = self._popen.wait()
        self._far.close()
        with contextlib.suppress(RuntimeError):  # The loop has been closed.
            self._loop.call_soon_threadsafe(self.exited.set_result, code)


def _pair(
    ours: contextlib.ExitStack, theirs: contextlib.ExitStack
) -> tuple[socket.socket, socket.socket]:
    near, far = socket.socketpair()
    ours.enter_context(near)
    theirs.enter_context(far)
    near.setblocking(False)
    if near.family in (socket.AF_INET, socket.AF_INET6):
        for each in (near, far):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return near, far


def _ticket(far: socket.socket, pid: int) -> bytes | int:
    """What the host needs to take a socket."""
    if sys.platform == "win32":
        return far.share(pid)
    return far.fileno()


def _spawn(
    arguments: Sequence[str], environment: Mapping[str, str], far: Sequence[socket.socket]
) -> subprocess.Popen[bytes]:
    """In a process group of its own, which Ctrl-C does not reach.

    It stays in the engine's session: POSIX then sends SIGHUP to a frozen host whose engine dies.
    """
    flags, group = 0, None
    inherited: list[int] = []
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        group, inherited = 0, [each.fileno() for each in far]
    return subprocess.Popen(
        arguments,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        creationflags=flags,
        process_group=group,
        pass_fds=inherited,
    )
