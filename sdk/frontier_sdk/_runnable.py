"""What a submission needs to know of the thing that it runs, whichever kind that is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from frontier import Task
from frontier.task import wasi_stdlib
from frontier.task.setters import check_parameters
from frontier.wheels import matching
from frontier_sdk._code import Code, pack
from frontier_sdk._code.wheels import LocalWheel, dependencies_of, unsupplied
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
    wheels: tuple[LocalWheel, ...] = ()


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
    settled["requires"] = _requires_for(code, settled.get("requires"))
    settled["runtime"] = _runtime_for(code, settled)
    return Runnable(code.data, code.digest, code.task_class, prepare, settled, code.wheels)


def _requires_for(code: Code, given: object) -> object:
    if given is None:
        return sorted({*code.requires, *dependencies_of(code.wheels)})
    if code.wheels and isinstance(given, Iterable):
        return unsupplied([given] if isinstance(given, str) else given, code.wheels)
    return given


def _runtime_for(code: Code, options: Mapping[str, Any]) -> object:
    """WebAssembly has no third-party package, and lacks part of the standard library."""
    runtime = options.get("runtime")
    if runtime == "program":
        raise InvalidSpec("The program runtime is for Program(source). Use 'auto' for a class.")
    if code.wheels and runtime == "wasm":
        raise InvalidSpec(
            "The wasm runtime takes no wheels. Use runtime='auto', or give include= a pure-Python "
            "package by its name."
        )
    if code.wheels and runtime in (None, "auto"):
        return matching.RUNTIME
    if runtime == "wasm" and options["requires"]:
        raise InvalidSpec(
            f"The task requires {repr(options['requires'])[:200]}, and the wasm runtime has no "
            "packages. Use runtime='auto', or ship a pure-Python package with include=."
        )
    return (
        "process" if runtime in (None, "auto") and code.standard & wasi_stdlib.MISSING else runtime
    )
