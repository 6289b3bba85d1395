"""WASI preview 1: arguments, clocks, waiting and exit, added to the calls on descriptors."""

from __future__ import annotations

import os
import struct
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from frontier.task.limits import MIB
from frontier_provider.sandbox.wasm.command.abi import Errno, WasiError
from frontier_provider.sandbox.wasm.command.descriptors import DescriptorCalls
from frontier_provider.sandbox.wasm.command.inputs import File, Output
from frontier_provider.sandbox.wasm.command.memory import GuestMemory
from frontier_provider.sandbox.wasm.command.state import HostState

_PROGRAM_NAME = "program"
_RESOLUTION_NS = 1000
_MAX_SUBSCRIPTIONS = 4096
# The second field is a clock or a descriptor; the last two are only a clock's.
_SUBSCRIPTION = struct.Struct("<QB7xI4xQ8xH6x")
_EVENT = struct.Struct("<QHB5xQ8x")
_CLOCK, _READ, _WRITE = 0, 1, 2
_ABSOLUTE = 1


class Exit(Exception):
    """The program called `proc_exit`."""

    def __init__(self, code: int) -> None:
        self.code = code


class _Event(NamedTuple):
    wait_ns: int
    packed: bytes


class Preview1(DescriptorCalls):
    """`sleep` is given seconds."""

    def __init__(
        self,
        state: HostState,
        memory: GuestMemory,
        parameters: Mapping[str, Any],
        sleep: Callable[[float], None],
    ) -> None:
        super().__init__(state, memory)
        self._sleep = sleep
        self._args = [f"{arg}\0".encode() for arg in (_PROGRAM_NAME, *parameters.get("args", ()))]
        self._env = [f"{k}={v}\0".encode() for k, v in parameters.get("env", {}).items()]
        self._clocks = time.time_ns, state.monotonic_ns, state.cpu_ns, state.cpu_ns

    def args_sizes_get(self, count_out: int, size_out: int) -> None:
        self._measure(self._args, count_out, size_out)

    def args_get(self, pointers: int, buffer: int) -> None:
        self._lay_out(self._args, pointers, buffer)

    def environ_sizes_get(self, count_out: int, size_out: int) -> None:
        self._measure(self._env, count_out, size_out)

    def environ_get(self, pointers: int, buffer: int) -> None:
        self._lay_out(self._env, pointers, buffer)

    def clock_res_get(self, clock: int, out: int) -> None:
        self._now(clock)
        self._memory.pack(out, "<Q", _RESOLUTION_NS)

    def clock_time_get(self, clock: int, _precision: int, out: int) -> None:
        self._memory.pack(out, "<Q", self._now(clock))

    def random_get(self, buffer: int, size: int) -> None:
        out = self._memory.view(buffer, size)
        for start in range(0, size, MIB):
            out[start : start + MIB] = os.urandom(min(MIB, size - start))

    def poll_oneoff(self, subscriptions: int, events: int, count: int, count_out: int) -> None:
        if not 0 < count <= _MAX_SUBSCRIPTIONS:
            raise WasiError(Errno.INVAL)
        asked = self._memory.view(subscriptions, count * _SUBSCRIPTION.size)
        self._memory.view(events, count * _EVENT.size)
        self._memory.view(count_out, 4)
        coming = [self._event(*fields) for fields in _SUBSCRIPTION.iter_unpack(asked)]
        wait_ns = min(event.wait_ns for event in coming)
        if wait_ns:
            self._state.echo.flush()
            self._sleep(wait_ns / 1e9)
        ready = [event.packed for event in coming if event.wait_ns == wait_ns]
        self._memory.write(events, b"".join(ready))
        self._memory.pack(count_out, "<I", len(ready))

    def sched_yield(self) -> None:
        """A program has one thread, so there is none to yield to."""

    def proc_exit(self, code: int) -> NoReturn:
        raise Exit(code - 2**32 if code >= 2**31 else code)

    def proc_raise(self, _signal: int) -> None:
        raise WasiError(Errno.NOSYS)

    def _event(self, tag: int, kind: int, source: int, timeout: int, flags: int) -> _Event:
        if kind > _WRITE:
            raise WasiError(Errno.INVAL)
        wait_ns = errno = size = 0
        try:
            if kind == _CLOCK:
                now = self._now(source)
                wait_ns = max(0, timeout - now) if flags & _ABSOLUTE else timeout
            else:
                descriptor = self._open(source)
                if not isinstance(descriptor.node, File if kind == _READ else Output):
                    raise WasiError(Errno.BADF)
                if isinstance(descriptor.node, File):
                    size = max(0, descriptor.node.size - descriptor.offset)
        except WasiError as error:
            errno = error.errno
        return _Event(wait_ns, _EVENT.pack(tag, errno, kind, size))

    def _now(self, clock: int) -> int:
        if clock >= len(self._clocks):
            raise WasiError(Errno.INVAL)
        return self._clocks[clock]()

    def _measure(self, strings: list[bytes], count_out: int, size_out: int) -> None:
        self._memory.pack(count_out, "<I", len(strings))
        self._memory.pack(size_out, "<I", sum(map(len, strings)))

    def _lay_out(self, strings: list[bytes], pointers: int, buffer: int) -> None:
        for index, string in enumerate(strings):
            self._memory.write(buffer, string)
            self._memory.pack(pointers + 4 * index, "<I", buffer)
            buffer += len(string)
