"""A script or a native program as a task."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from frontier.program.package import DEFAULT_SCRATCH_MB, Package
from frontier.wasi.parameters import check_parameters
from frontier_sdk._errors import InvalidSpec
from frontier_sdk._input_files import InputFiles, without_paths
from frontier_sdk._program.sources import Source
from frontier_sdk._runnable import Foreign, Runnable

_Path = str | os.PathLike[str]


class Program(Foreign):
    """A script, a folder or an archive with a `run.sh`, or a program that providers have.

    `source` is a local path, or an http(s) or rsync address that this client fetches. A string
    under /bin, /sbin, /usr/bin or /usr/sbin names the provider's own program, and ships nothing.
    A local source is read at each submission, and a remote one at the first.

    `outputs` names the files to bring back. When the program exits with `checkpoint_exit_code`,
    its `checkpoint_files` are saved and it starts again. Both are relative paths or globs.
    """

    def __init__(
        self,
        source: _Path,
        *,
        outputs: Iterable[_Path] = (),
        checkpoint_exit_code: int | None = None,
        checkpoint_files: Iterable[_Path] = (),
        fail_on_stderr: bool = False,
        scratch_mb: int = DEFAULT_SCRATCH_MB,
    ) -> None:
        try:
            self._source = Source(source)
            executable = self._source.executable
            # A package of no files, so that a wrong setting is found before anything is fetched.
            self._settings = Package(
                executable="/bin/sh" if executable is None else executable,
                outputs=_patterns(outputs, "outputs"),
                checkpoint_exit_code=checkpoint_exit_code,
                checkpoint_files=_patterns(checkpoint_files, "checkpoint_files"),
                fail_on_stderr=fail_on_stderr,
                scratch_mb=scratch_mb,
            )
        except ValueError as error:
            raise InvalidSpec(f"Cannot use this Program: {error}.") from None

    def __repr__(self) -> str:
        return f"Program({self._source.shown!r})"

    def _package(self) -> Package:
        """Raises `OSError` or `ValueError`."""
        if self._source.executable:
            return self._settings
        return replace(self._settings, files=self._source.read(), executable=None)

    def _runnable(self, options: Mapping[str, Any], files: InputFiles) -> Runnable:
        if options.get("runtime") not in (None, "auto", "program"):
            raise InvalidSpec("A Program runs only in the program runtime. Leave runtime out.")
        if options.get("requires") or options.get("include"):
            raise InvalidSpec("requires and include are for Python. Give a program files instead.")
        try:
            code = self._package().to_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InvalidSpec(f"Cannot submit {self._source.shown!r}: {cause}.") from None

        def prepare(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
            check_parameters(without_paths(parameters), extra_allowed=False)
            return files.resolve(parameters)

        name = options.get("name") or self._source.name.encode(errors="replace").decode()[:200]
        settled = {**options, "runtime": "program", "name": name}
        return Runnable(code, hashlib.sha256(code).hexdigest(), "program:run", prepare, settled)


def _patterns(given: Iterable[_Path] | _Path, name: str) -> list[str]:
    if isinstance(given, str | os.PathLike):
        given = [given]
    try:
        paths = [os.fspath(each) for each in given]
    except TypeError:
        raise ValueError(f"{name} must be a list of paths or globs, like ['out/*.csv']") from None
    if isinstance(given, set | frozenset):
        paths.sort()
    return [os.fsdecode(p).replace(os.sep, "/").removeprefix("./").rstrip("/") for p in paths]
