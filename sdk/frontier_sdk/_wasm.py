"""A WebAssembly program as a task."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from frontier.task.limits import MAX_CODE_BYTES
from frontier_sdk._errors import InvalidSpec
from frontier_sdk._input_files import InputFiles, without_paths
from frontier_sdk._runnable import Foreign, Runnable


class Wasm(Foreign):
    """A WASI preview 1 command, read and checked when it is submitted.

    With `transparent`, it is checkpointed and migrated with no code of its own for that.
    """

    def __init__(self, path: str | os.PathLike[str], transparent: bool = False) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InvalidSpec(f"Wasm() takes the path of a .wasm file, not {type(path).__name__}.")
        self._path = Path(path).absolute()
        self._transparent = bool(transparent)

    def __repr__(self) -> str:
        return f"Wasm({str(self._path)!r}, transparent={self._transparent})"

    def _runnable(self, options: Mapping[str, Any], files: InputFiles) -> Runnable:
        from frontier.wasi.parameters import check_parameters

        if options.get("runtime") not in (None, "auto", "wasm"):
            raise InvalidSpec("A Wasm program runs only in the wasm runtime. Leave runtime out.")
        if options.get("requires") or options.get("include"):
            raise InvalidSpec("requires and include are for Python. Give a program files instead.")
        try:
            with open(self._path, "rb") as file:
                data = file.read(MAX_CODE_BYTES + 1)
            code, digest, uses_header = _prepared(data, self._transparent)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InvalidSpec(f"Cannot submit {self._path.name}: {cause}") from None

        def prepare(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
            check_parameters(without_paths(parameters), extra_allowed=uses_header)
            return files.resolve(parameters)

        name = options.get("name") or self._path.name.encode(errors="replace").decode()[:200]
        task_class = "wasi:transparent" if self._transparent else "wasi:command"
        settled = {**options, "runtime": "wasm", "name": name}
        return Runnable(code, digest, task_class, prepare, settled)


@lru_cache(maxsize=4)
def _prepared(data: bytes, transparent: bool) -> tuple[bytes, str, bool]:
    # Imported late: they load wasmtime and Binaryen, which most clients never need.
    from frontier.wasi.module import check_module

    uses_header = check_module(data)
    if transparent:
        from frontier_sdk._instrument import instrument

        data = instrument(data)
    return data, hashlib.sha256(data).hexdigest(), uses_header
