"""The supervisor: the inside of a host of the program sandbox.

Python's own folders are not in its root, so all that it needs is imported before it enters.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from frontier.program.package import Package
from frontier.task.door import Door
from frontier.task.limits import MIB
from frontier_provider.sandbox import guest

assert sys.platform == "linux"

from frontier_provider.sandbox.linux import enclosure  # noqa: E402
from frontier_provider.sandbox.linux.tree import FreezingLink, Tree  # noqa: E402
from frontier_provider.sandbox.program.run import ProgramRun  # noqa: E402

_OWN_MEMORY_MB = 256
_COPIES = 4
"""Of a file on its way into the results."""


class ProgramRuntime:
    """Implements `guest.Runtime`."""

    _package: Package

    def __init__(self, tree: Tree, memory_mb: int) -> None:
        self._tree = tree
        self._memory_mb = memory_mb

    def install(self, code: bytes) -> None:
        enclosure.step_back()
        self._package = Package.from_bytes(code)

    def new_run(
        self,
        door: Door,
        task_class: str,
        parameters: bytes,
        *,
        progress: float,
        counters: Mapping[str, float],
        checkpoint_interval: float,
    ) -> ProgramRun:
        return ProgramRun(
            self._package, self._tree, self._memory_mb, door, task_class, parameters, progress
        )


def main(plan: Mapping[str, Any]) -> None:
    memory_mb = plan["memory_mb"]
    try:
        enclosure.enter(
            readable=plan["readable"],
            memory_bytes=(_COPIES * memory_mb + _OWN_MEMORY_MB) * MIB,
            engine_pid=plan["engine_pid"],
        )
        tree = Tree(memory_mb * MIB)
    except OSError as error:
        sys.exit(str(error))
    guest.serve(FreezingLink(tree), ProgramRuntime(tree, memory_mb))
