"""What a submission needs to know of the thing that it runs, whichever kind that is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from frontier import Task
from frontier.task import wasi_stdlib
from frontier.task.setters import check_parameters
from frontier_sdk._code import Code, pack
from frontier_sdk._errors import InvalidSpec
from frontier_sdk._input_files import InputFiles

Prepare = Callable[[Mapping[str, Any]], Mapping[str, Any]]
"""Gives a task's parameters as they are sent, or raises `ValueError`."""


class Runnable(NamedTuple):
    code: bytes
    digest: str
    task_class: str
    prepare: Prepare
    options: Mapping[str, Any]
    """The job's options, with those that follow from its code."""


class Foreign(ABC):
    """Something to run that is not a Python class."""

    @abstractmethod
    def _runnable(self, options: Mapping[str, Any], files: InputFiles) -> Runnable:
        """Raises `InvalidSpec`."""


def for_class(task_class: type[Task], include: list[Any], options: Mapping[str, Any]) -> Runnable:
    """Raises `CannotShip`."""
    code = pack(task_class, include)

    def prepare(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
        check_parameters(task_class, parameters)
        return parameters

    settled = dict(options)
    if settled.get("requires") is None:
        settled["requires"] = code.requires
    settled["runtime"] = _runtime_for(code, settled)
    return Runnable(code.data, code.digest, code.task_class, prepare, settled)


def _runtime_for(code: Code, options: Mapping[str, Any]) -> object:
    """WebAssembly has no third-party package, and lacks part of the standard library."""
    runtime = options.get("runtime")
    if runtime == "program":
        raise InvalidSpec("The program runtime is for Program(source). Use 'auto' for a class.")
    if runtime == "wasm" and options["requires"]:
        raise InvalidSpec(
            f"The task requires {repr(options['requires'])[:200]}, and the wasm runtime has no "
            "packages. Use runtime='auto', or ship a pure-Python package with include=."
        )
    return (
        "process" if runtime in (None, "auto") and code.standard & wasi_stdlib.MISSING else runtime
    )
