"""The inside of a host of the process sandbox, where tasks run in the host's own Python."""

from __future__ import annotations

import _thread
import os
import site
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from frontier.task.bundle import Bundle
from frontier.task.door import Door
from frontier.task.limits import MIB
from frontier.task.runner import Run
from frontier.task.setups import Setups
from frontier_provider.sandbox import guest

assert sys.platform == "linux"

import fcntl  # noqa: E402

from frontier_provider.sandbox.linux.confine import confine  # noqa: E402
from frontier_provider.sandbox.linux.link import DescriptorLink  # noqa: E402

# Stacks count against the memory limit in full, and the usual one is four times this.
_THREAD_STACK_BYTES = 2 * MIB
_FIONREAD, _NOTHING = 0x541B, bytes(4)


class NativeRuntime:
    """Implements `guest.Runtime`, `guest.GoesOn` and `guest.TearsDown`."""

    def __init__(self) -> None:
        self._setups = Setups()

    def install(self, code: bytes) -> None:
        Bundle.from_bytes(code).install()

    def new_run(
        self,
        door: Door,
        task_class: str,
        parameters: bytes,
        *,
        progress: float,
        counters: Mapping[str, float],
        checkpoint_interval: float,
    ) -> Run:
        return Run(
            door,
            task_class,
            parameters,
            progress=progress,
            counters=counters,
            checkpoint_interval=checkpoint_interval,
            setups=self._setups,
        )

    def is_quiet(self) -> bool:
        try:
            return _thread._count() <= 1 and fcntl.ioctl(1, _FIONREAD, _NOTHING) == _NOTHING
        except OSError:
            return False

    def tear_down(self) -> str:
        return self._setups.tear_down_all()


def _prefer(wheels: Sequence[str]) -> None:
    """Only once confined, or an import of the host's own could run a wheel's code."""
    sites = (at for at, entry in enumerate(sys.path) if entry.endswith("-packages"))
    first_site = next(sites, len(sys.path))
    sys.path[first_site:first_site] = wheels
    supplied = {name.partition(".")[0] for folder in wheels for name in os.listdir(folder)}
    supplied -= sys.stdlib_module_names
    for name in list(sys.modules):
        if name.partition(".")[0] in supplied:
            del sys.modules[name]


def main(plan: Mapping[str, Any]) -> None:
    try:
        confine(**plan["confinement"])
    except OSError as error:
        sys.exit(str(error))
    sys.dont_write_bytecode = True
    if wheels := plan.get("wheels"):
        _prefer(wheels)
    # Scripts expect exit() and quit(), which `site` would have defined.
    site.setquit()
    _thread.stack_size(_THREAD_STACK_BYTES)
    guest.serve(DescriptorLink(), NativeRuntime())
