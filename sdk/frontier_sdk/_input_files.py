"""Uploading the files that a program's parameters name by `Path`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from frontier import DataElementID

Upload = Callable[[os.PathLike[str]], DataElementID]


class InputFiles:
    """A file that many tasks name is read once, unless it changes."""

    def __init__(self, upload: Upload) -> None:
        self._upload = upload
        self._uploaded: dict[tuple[str, int, int], DataElementID] = {}

    def resolve(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return _replace_paths(parameters, self._element_for)

    def _element_for(self, value: os.PathLike[str]) -> DataElementID:
        try:
            found = os.stat(value)
        except OSError as error:
            raise ValueError(f"Cannot read {os.fspath(value)!r}: {error.strerror}.") from None
        key = os.path.abspath(value), found.st_mtime_ns, found.st_size
        if key not in self._uploaded:
            self._uploaded[key] = self._upload(value)
        return self._uploaded[key]


def without_paths(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """With empty files in their place, so that a mistake is found before a long upload."""
    return _replace_paths(parameters, lambda _: b"")


def _replace_paths(
    parameters: Mapping[str, Any], replace: Callable[[os.PathLike[str]], object]
) -> dict[str, Any]:
    def content(value: object) -> object:
        return replace(value) if isinstance(value, os.PathLike) else value

    replaced = dict(parameters)
    if "stdin" in replaced:
        replaced["stdin"] = content(replaced["stdin"])
    if isinstance(files := replaced.get("files"), Mapping):
        replaced["files"] = {name: content(each) for name, each in files.items()}
    return replaced
