"""The component's exports. This module is imported once, during the build, and then snapshot."""

from __future__ import annotations

import gc
import io
import json
import operator
import os
import site
import sys
import time

from frontier.task.bundle import Bundle, BundleError
from frontier.task.door import Outcome
from frontier.task.runner import Run
from frontier.task.setups import Setups

from . import door, library

_running: tuple[Run, door.GuestDoor] | None = None
_setups = Setups()


class WitWorld:
    def install(self, size: int) -> str:
        # Else every host would go on from the state that the snapshot caught.
        sys.modules["random"].seed()
        try:
            Bundle.from_bytes(door.receive(size)).install()
        except BundleError as error:
            return str(error).encode(errors="backslashreplace").decode()
        except MemoryError:
            return "the task's code does not fit in its memory: raise memory_mb"
        return ""

    def execute(self, fields: str, size: int) -> str:
        global _running
        task_class, progress, counters, checkpoint_interval = json.loads(fields)
        _open_output()
        guest_door = door.GuestDoor()
        try:
            run = Run(
                guest_door,
                task_class,
                door.receive(size),
                progress=progress,
                counters=counters,
                checkpoint_interval=checkpoint_interval,
                poll_stop=guest_door.poll_stop,
                setups=_setups,
            )
        except MemoryError:
            error = f"there is not enough memory for {size} bytes of parameters"
            return json.dumps([Outcome.OUT_OF_MEMORY.name, error, counters])
        if guest_door.poll_stop():
            run.request_stop()
        _running = run, guest_door
        outcome, error, counters = run.execute()
        _running = None
        guest_door.flush()
        return json.dumps([outcome.name, error, counters])

    def tear_down(self) -> str:
        _open_output()
        return _setups.tear_down_all()


def _sleep(seconds: float, /) -> None:
    """`time.sleep`, which also delivers a stop, as another thread would. It is never cut short."""
    seconds = seconds if isinstance(seconds, float) else float(operator.index(seconds))
    if not seconds >= 0:
        raise ValueError("sleep length must be non-negative")
    if seconds > 2**63 / 1e9:
        raise OverflowError("timestamp out of range for platform time_t")
    end = time.monotonic() + seconds
    if _running is not None and _running[1].await_stop(seconds):
        _running[0].request_stop()
    while (left := end - time.monotonic()) > 0:
        door.sleep(left)


def _open_output() -> None:
    """Anew for each run, because the last one may have closed or replaced the streams."""
    for descriptor, name in enumerate(("stdout", "stderr"), 1):
        stream = io.TextIOWrapper(
            door.Output(descriptor),  # type: ignore[type-var]
            encoding="utf-8",
            errors="backslashreplace",
            write_through=True,
        )
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def _prepare_snapshot() -> None:
    time.sleep = _sleep  # type: ignore[assignment]
    # WASI has no CPU clock. Its libc gives the time since the build began, on another clock.
    time.process_time, time.process_time_ns = time.monotonic, time.monotonic_ns
    site.setquit()
    library.bake()
    os.environ.clear()
    sys.path.clear()
    sys.path_importer_cache.clear()
    # A task's collections then need not walk the objects of the preloaded modules.
    gc.collect()
    gc.freeze()


_prepare_snapshot()
