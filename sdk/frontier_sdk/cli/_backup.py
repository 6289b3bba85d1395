"""`frontier backup` and `frontier restore`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from frontier.server import backup as backups
from frontier.server.data_dir import DataDir, Stores
from frontier.text import inert
from frontier_sdk import FrontierError
from frontier_sdk.cli._operator import DataDirOption, ElementsOption, StoreOption

_DIGESTS_SHOWN = 5


def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder. It will hold the grid's key.")],
    data_dir: DataDirOption = None,
) -> None:
    """Copy a whole grid as it is at one moment, while its server runs."""
    contents = backups.back_up(DataDir(data_dir), folder)
    print(inert(f"Saved {_describe(contents)} in {folder}"))
    if damaged := contents.damaged:
        raise FrontierError(
            f"The backup lacks {_counted(len(damaged), 'element')}, damaged or missing in the grid "
            f"itself: {', '.join(damaged[:_DIGESTS_SHOWN])}. Keep your earlier backups, which may "
            "have them."
        )


def restore(
    folder: Annotated[Path, typer.Argument(help="What `frontier backup` made.")],
    data_dir: DataDirOption = None,
    store: StoreOption = None,
    elements: ElementsOption = None,
) -> None:
    """Make a grid from a backup, in an empty store of either kind. Its invites hold."""
    target = DataDir(data_dir)
    contents = backups.restore(folder, target, Stores(store, elements))
    print(inert(f"Restored {_describe(contents)}. Start a server with --data-dir {target.path}"))


def _describe(contents: backups.Contents) -> str:
    jobs, tasks, elements, _ = contents
    return f"{_counted(jobs, 'job')}, {_counted(tasks, 'task')} and {_counted(elements, 'element')}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
