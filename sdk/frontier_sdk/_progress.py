"""A progress bar for a wait, on a terminal or in a notebook."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

from frontier.text import inert
from frontier_sdk._notebook import bar_html

_NOTEBOOK_STEPS = 200


def track(finished: Iterable[int], label: str, total: int) -> Iterator[int]:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _in_notebook(import_module("IPython.display"), finished, label, total)
    return _on_terminal(finished, label, total)


def _in_notebook(api: Any, finished: Iterable[int], label: str, total: int) -> Iterator[int]:
    """Rich would need ipywidgets here."""

    def bundle(done: int) -> dict[str, str]:
        words = f"{done:,}/{total:,} {inert(label)}"
        bar = f'<div class="tex2jax_ignore mathjax_ignore">{bar_html(done, total, words)}</div>'
        return {"text/html": bar, "text/plain": words}

    shown = api.display(bundle(0), raw=True, display_id=True)
    for done, index in enumerate(finished, 1):
        if done * _NOTEBOOK_STEPS // total > (done - 1) * _NOTEBOOK_STEPS // total:
            shown.update(bundle(done), raw=True)
        yield index


def _on_terminal(finished: Iterable[int], label: str, total: int) -> Iterator[int]:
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
