"""A progress bar for a wait."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from frontier.text import inert


def track(finished: Iterable[int], label: str, total: int) -> Iterator[int]:
    from rich import progress  # Most programs show no bar, and need not pay for the import.
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
    ) as bar:
        yield from bar.track(finished, total, description=inert(label))
