"""Runs an instrumented command, and makes its checkpoints for it.

The program pauses by itself every few milliseconds, with its stack saved. A checkpoint is a
snapshot taken during a pause. Progress is the number of pauses, since nothing else is known of it.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from time import monotonic

import wasmtime

from frontier.task.door import Door
from frontier.task.errors import BadValue, TaskStoppedException
from frontier.wasi.binary import Import
from frontier_provider.sandbox.streams import log
from frontier_provider.sandbox.wasm.command import snapshot
from frontier_provider.sandbox.wasm.command.linking import HostFunction
from frontier_provider.sandbox.wasm.command.run import CommandRun, Program
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint
from frontier_provider.sandbox.wasm.command.transparent_instance import PausingInstance

_SHORTEST_NAP_SECONDS = 0.01


class _Interrupted(Exception):
    """A sleep gives way to a snapshot."""


class TransparentRun(CommandRun):
    task_class = "wasi:transparent"
    resumes_midway = True

    def __init__(
        self,
        program: Program,
        door: Door,
        parameters: bytes,
        *,
        progress: float = 0.0,
        counters: Mapping[str, float] | None = None,
        checkpoint_interval: float = 30.0,
    ) -> None:
        super().__init__(
            program,
            door,
            parameters,
            progress=progress,
            counters=counters,
            checkpoint_interval=checkpoint_interval,
        )
        self._interval = checkpoint_interval
        self._instance: PausingInstance | None = None
        self._sleep_left = 0.0
        self._called_since_pause = False

    def host_function(self, imported: Import) -> HostFunction:
        function = super().host_function(imported)

        def call_unless_pausing(*arguments: int) -> float | None:
            # One call can take long, so fuel alone would not bring the pause in time. The first
            # after a pause is always made, so that the program gets on however short the interval.
            if self._instance is None:
                return function(*arguments)
            if not (self._called_since_pause and self._wants_snapshot()):
                self._called_since_pause = True
                try:
                    result = function(*arguments)
                except _Interrupted:
                    pass
                else:
                    self._sleep_left = 0.0
                    return result
            self._instance.empty_tank()
            return None

        return function if imported.name == "proc_exit" else call_unless_pausing

    def sleep(self, seconds: float) -> None:
        """After an interruption the program asks for the whole sleep again, and gets the rest."""
        began = monotonic()
        seconds = min(seconds, self._sleep_left or seconds)
        until_due = max(self._due - began, _SHORTEST_NAP_SECONDS)
        stopping = self.context.stop.wait(min(seconds, until_due, threading.TIMEOUT_MAX))
        self._sleep_left = seconds - (monotonic() - began)
        if self._sleep_left > 0 and (stopping or until_due < seconds):
            raise _Interrupted

    def drive(self, store: wasmtime.Store, instance: wasmtime.Instance) -> None:
        context = self.context
        self._instance = program = PausingInstance(store, instance)
        try:
            resuming = context.restored is not None
            if resuming:
                self._sleep_left = snapshot.restore(program, context.restored)
                context.restored = None  # It may be large.
            self._due = monotonic() + self._interval
            while self._advance(program, resuming):
                resuming = self._called_since_pause = False
                context.task.report_progress(context.task.progress + 1)
                stopping = context.stop.is_set()
                if stopping or self._wants_snapshot():
                    self._checkpoint(program)
                if stopping:
                    raise TaskStoppedException
        finally:
            self._instance = None

    def _advance(self, program: PausingInstance, resuming: bool) -> bool:
        try:
            return program.advance()
        except wasmtime.Trap:
            if resuming and program.top.get():
                raise BadCheckpoint("its snapshot's stack does not fit the program") from None
            raise

    def _wants_snapshot(self) -> bool:
        return self.context.stop.is_set() or monotonic() >= self._due

    def _checkpoint(self, program: PausingInstance) -> None:
        try:
            self.context.log_checkpoint(snapshot.take(program, self._sleep_left))
        except (BadValue, MemoryError) as error:
            cause = str(error) or "there is not enough memory for it"
            log(f"\nfrontier: a snapshot was skipped: {cause}\n".encode())
        self._due = monotonic() + self._interval
