"""A PSI/J job's specification, as a task of `run.sh`. What a grid cannot do is refused here."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from psij import InvalidJobException, JobSpec, ResourceSpecV1

MAX_PROCESSES = 16

_LAUNCHERS = ("single", "multiple")
_OPTION_PREFIX = "frontier."
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_SYSTEM_FOLDERS = ("/bin", "/sbin", "/usr", "/lib", "/lib64")
_SMALL_FILE_BYTES = 16 * 1024
"""A smaller file travels within its batch, where a larger one takes a call of its own."""


@dataclass(frozen=True)
class Streams:
    """Where on this machine a job's output goes."""

    stdout: Path | None = None
    stderr: Path | None = None


@dataclass(frozen=True)
class Translation:
    parameters: dict[str, Any]
    options: dict[str, Any]
    streams: Streams


def translate(spec: JobSpec) -> Translation:
    """Raises `InvalidJobException`."""
    if any(getattr(spec, name, None) for name in ("stage_in", "stage_out")):
        raise InvalidJobException(
            "The frontier executor does not stage files. Use frontier_sdk.Program, which has "
            "input and output files."
        )
    resources = _resources(spec)
    copies = _copies(spec.launcher, resources)
    folder = Path(os.path.expanduser(spec.directory or ".")).absolute()
    streams = Streams(
        _destination(folder, spec.stdout_path, "stdout_path"),
        _destination(folder, spec.stderr_path, "stderr_path"),
    )
    merged = streams.stdout is not None and streams.stdout == streams.stderr
    executable, shipped = _executable(spec, folder)
    sources = [
        (executable, shipped, "executable"),
        (".psij-stdin", spec.stdin_path, "stdin_path"),
        (".psij-pre-launch", spec.pre_launch, "pre_launch"),
        (".psij-post-launch", spec.post_launch, "post_launch"),
    ]
    flags = copies, bool(spec.inherit_environment), merged, shipped is not None
    header = [str(int(flag)) for flag in flags]
    parameters = {
        "args": [*header, executable, *_environment(spec), "--", *_arguments(spec)],
        "files": {name: _content(folder, path, what) for name, path, what in sources if path},
    }
    return Translation(
        parameters, _options(spec, resources), Streams(streams.stdout) if merged else streams
    )


def _resources(spec: JobSpec) -> ResourceSpecV1:
    given = spec.resources or ResourceSpecV1()
    if not isinstance(given, ResourceSpecV1):
        raise InvalidJobException(f"resources is a ResourceSpecV1, not {type(given).__name__}.")
    # Its computed counts are those of its constructor, and miss any that were assigned later.
    resources = ResourceSpecV1(
        given.node_count, given.process_count, given.processes_per_node, memory=given.memory
    )
    if resources.computed_node_count != 1:
        raise InvalidJobException(
            f"The job asks for {resources.computed_node_count} nodes, and a Frontier job runs on "
            "one: volunteers' machines cannot reach each other. Submit a job for each part."
        )
    if given.gpu_cores_per_process:
        raise InvalidJobException("Frontier's sandbox has no GPU. Leave out gpu_cores_per_process.")
    if given.exclusive_node_use:
        raise InvalidJobException(
            "A volunteer's machine is shared with its owner. Leave out exclusive_node_use."
        )
    return resources


def _copies(launcher: str | None, resources: ResourceSpecV1) -> int:
    if launcher and launcher not in _LAUNCHERS:
        raise InvalidJobException(
            f"Frontier has no launcher {repr(launcher)[:80]}: its jobs have no network, and so no "
            "MPI. Use 'single', or 'multiple' for several processes on one machine."
        )
    copies = resources.computed_process_count if launcher == "multiple" else 1
    if not 1 <= copies <= MAX_PROCESSES:
        raise InvalidJobException(
            f"A job may have 1 to {MAX_PROCESSES} processes, not {copies}. Submit more jobs."
        )
    return copies


def _options(spec: JobSpec, resources: ResourceSpecV1) -> dict[str, Any]:
    options: dict[str, Any] = {"name": "PSI/J"}
    if resources.memory:
        options["memory_mb"] = -(-resources.memory // 2**20)
    if not spec.attributes:
        return options
    duration = spec.attributes.duration
    if duration is not None and not (isinstance(duration, timedelta) and duration > timedelta()):
        raise InvalidJobException(f"duration must be a positive timedelta, not {duration!r}.")
    options["timeout"] = duration
    for name, value in (spec.attributes.custom_attributes or {}).items():
        if str(name).startswith(_OPTION_PREFIX):
            options[name.removeprefix(_OPTION_PREFIX)] = value
    return options


def _executable(spec: JobSpec, folder: Path) -> tuple[str, Path | None]:
    """Its name on the provider and, if the provider is not expected to have it, its file here."""
    if not spec.executable:
        raise InvalidJobException("The job has no executable.")
    name = _text(spec.executable, "The executable")
    path = folder / os.path.expanduser(name)
    if not os.path.dirname(name) and not (spec.directory and os.path.isfile(path)):
        return name, None
    if _is_system(Path(os.path.normpath(path))):
        return str(path), None
    if _is_system(target := Path(os.path.realpath(path))):
        return str(target), None
    return f".psij-bin/{path.name}", path


def _is_system(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _SYSTEM_FOLDERS)


def _environment(spec: JobSpec) -> list[str]:
    environment = spec.environment or {}
    for name in environment:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InvalidJobException(
                f"{repr(name)[:80]} cannot name a variable. Use letters, digits and underscores."
            )
    return [f"{name}={_text(value, f'Variable {name}')}" for name, value in environment.items()]


def _arguments(spec: JobSpec) -> list[str]:
    if not isinstance(spec.arguments, list | tuple | None):
        raise InvalidJobException(f"arguments is a list, not {type(spec.arguments).__name__}.")
    return [_text(each, f"Argument {n}") for n, each in enumerate(spec.arguments or (), 1)]


def _text(value: object, what: str) -> str:
    if not isinstance(value, str | int | os.PathLike):
        raise InvalidJobException(f"{what} must be a string, not {type(value).__name__}.")
    text = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if "\0" in text:
        raise InvalidJobException(f"{what} has a NUL character, which no program can be given.")
    return text


def _content(folder: Path, given: Path, what: str) -> bytes | Path:
    if str(given) == os.devnull:
        return b""
    path = folder / os.path.expanduser(_text(given, what))
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InvalidJobException(f"{what} must be a plain file, and {str(path)!r} is not.")
        return path.read_bytes() if size <= _SMALL_FILE_BYTES else path
    except OSError as error:
        raise InvalidJobException(
            f"Cannot read {what} {str(path)!r}: {error.strerror}. It is sent from this machine "
            "when the job is submitted."
        ) from None


def _destination(folder: Path, given: Path | None, what: str) -> Path | None:
    """Checked now, so that a mistake does not cost a whole run."""
    if given is None or str(given) == os.devnull:
        return None
    path = folder / os.path.expanduser(_text(given, what))
    if os.path.exists(path):
        writable = not os.path.isdir(path) and os.access(path, os.W_OK)
    else:
        writable = os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)
    if not writable:
        raise InvalidJobException(
            f"Cannot write {what} {str(path)!r}. Name a file in a folder that exists on this "
            "machine, and that you may write to."
        )
    return path
