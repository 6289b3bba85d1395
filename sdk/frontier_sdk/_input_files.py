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
        resolved = dict(parameters)
        if "stdin" in resolved:
            resolved["stdin"] = self._element_for(resolved["stdin"])
        if isinstance(files := resolved.get("files"), Mapping):
            resolved["files"] = {name: self._element_for(each) for name, each in files.items()}
        return resolved

    def _element_for(self, value: object) -> object:
        if not isinstance(value, os.PathLike):
            return value
        try:
            found = os.stat(value)
        except OSError as error:
            raise ValueError(f"Cannot read {os.fspath(value)!r}: {error.strerror}.") from None
        key = os.path.abspath(value), found.st_mtime_ns, found.st_size
        if key not in self._uploaded:
            self._uploaded[key] = self._upload(value)
        return self._uploaded[key]
