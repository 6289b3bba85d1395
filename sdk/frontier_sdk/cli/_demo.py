"""`frontier demo`: a task that outlives its machine."""

from __future__ import annotations

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from frontier_sdk import Client, FrontierError, TaskHandle
from frontier_sdk._local import LocalGrid
from frontier_sdk.cli._demo_task import Residue

_P, _STEPS = 22679, 10_000
_PUBLISHED = "31E33974FE4AB5F8"  # From the self-test table of Mlucas.
_KILL_AT = _STEPS * 0.4


def demo() -> None:
    """Run a task on a local grid, kill its provider midway, and check the answer."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    console.print("Starting a server and two sandboxed providers on this machine.")
    with LocalGrid(providers=2, slots=1, lease_seconds=2) as grid, Client(grid.url) as client:
        console.print(f"Submitting {_STEPS:,} Lucas-Lehmer steps for 2^{_P} - 1.")
        handle = client.submit(Residue, {"p": _P, "steps": _STEPS}, checkpoint_interval=0.2)
        _watch_and_kill(handle, grid, console)
        residue = handle.result()["residue"]
        history = handle.history()
    for attempt in history:
        console.print(
            f"  {attempt.provider} started at step {attempt.start_progress:,.0f}: {attempt.outcome}"
        )
    console.print(f"Residue   {residue}\nPublished {_PUBLISHED}")
    if residue != _PUBLISHED:
        raise FrontierError("The answer is wrong.")
    if not history[-1].start_progress:
        raise FrontierError("The answer is right, but the task did not resume from a checkpoint.")
    console.print(
        "They match: the task resumed from its checkpoint on another provider.", style="green"
    )


def _watch_and_kill(handle: TaskHandle, grid: LocalGrid, console: Console) -> None:
    killed, tenths_shown = False, 0
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        row = bar.add_task("", total=_STEPS)
        for status in handle.watch():
            doing = f"waiting for {status.waiting_for}" if status.waiting_for else str(status.state)
            bar.update(row, completed=status.progress, description=doing)
            if not console.is_terminal and status.progress * 10 // _STEPS > tenths_shown:
                tenths_shown = int(status.progress * 10 // _STEPS)
                console.print(f"  step {status.progress:,.0f} of {_STEPS:,}")
            if not killed and status.progress >= _KILL_AT:
                victim = handle.history()[-1].provider
                console.print(f"Killing {victim} with SIGKILL.", style="red")
                grid.kill(victim)
                killed = True
