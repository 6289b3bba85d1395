"""Choose the setter for each parameter of a task.

The same choice is made at submission (`check_parameters`), before a checkpoint is logged, and when
a task starts. What can be known from the class alone is worked out once and kept on the class.
"""

from __future__ import annotations

import re
import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from frontier.task.base import Task
from frontier.task.errors import BadValue, SetterError
from frontier.task.hints import (
    AnnotationReader,
    UnreadableAnnotation,
    annotation_text,
    globals_of,
    own_annotations,
)
from frontier.task.mappings import Target, is_array
from frontier.task.plain import make_plain
from frontier.task.setups import find_hook
from frontier.task.values import DataElementID

__all__ = ["SetterError", "check_parameters", "setter", "setters_of"]

_Method = TypeVar("_Method", bound=Callable[..., Any])

_MARK = "_frontier_parameters"
_CACHE = "_frontier_setters"
_MAX_PLANS = 256
_RESERVED = ("context", "stop_requested")

# From `inspect`, which is slow to import.
_CO_VARARGS = 0x04
_CO_SUSPENDS = 0x20 | 0x80 | 0x200  # A generator, a coroutine or both.


def setter(name: str) -> Callable[[_Method], _Method]:
    """Mark a method as a setter for the parameter `name`. A parameter may have several."""
    if not isinstance(name, str):
        raise TypeError('name the parameter: write @setter("name")')

    def mark(method: _Method) -> _Method:
        setattr(method, _MARK, (*getattr(method, _MARK, ()), name))
        return method

    return mark


def check_parameters(task_class: type[Task], parameters: Mapping[str, Any]) -> None:
    """Raise `SetterError` unless the class could start from these. It is not instantiated."""
    setters = setters_of(task_class)
    try:
        plain, _ = make_plain(parameters)
    except BadValue as error:
        raise SetterError(str(error)) from None
    setters.check(plain)


def setters_of(task_class: type[Task]) -> Setters:
    setters: Setters | None = getattr(task_class, _CACHE, None)
    if setters is None or setters.task_class is not task_class:  # Not if it is inherited.
        _check_class(task_class)
        setters = Setters(task_class)
        setattr(task_class, _CACHE, setters)
    return setters


class _Member(NamedTuple):
    """A method or attribute that can take a parameter, as it was written."""

    name: str
    is_method: bool
    annotation: Any
    owner: type
    module_globals: dict[str, Any]

    def __str__(self) -> str:
        text = annotation_text(self.annotation)
        return f"{self.name}({text})" if self.is_method else f"{self.name}: {text}"


class _Candidate(NamedTuple):
    member: _Member
    target: Target
    unsupported: list[str]


class Setters:
    """All the ways in which one class takes parameters."""

    def __init__(self, task_class: type[Task]) -> None:
        self.task_class = task_class
        self._methods = _find_methods(task_class)
        self._attributes = _find_attributes(task_class)
        self._plans: dict[tuple[str, ...], dict[str, list[_Candidate]]] = {}

    def check(self, plain: dict[str, Any]) -> None:
        for name, candidates in self._plan(plain).items():
            self._choose(name, candidates, plain[name])

    def apply(self, task: Task, plain: dict[str, Any]) -> None:
        """Call the setters, in the order of the parameters."""
        for name, candidates in self._plan(plain).items():
            value = plain[name]
            member, target, _ = self._choose(name, candidates, value)
            if type(value) not in target.as_is:
                value = target.convert(value)
            if member.is_method:
                getattr(task, member.name)(value)
            else:
                setattr(task, member.name, value)

    def _plan(self, plain: dict[str, Any]) -> dict[str, list[_Candidate]]:
        names = tuple(plain)
        plan = self._plans.get(names)
        if plan is None:
            plan = {name: self._candidates(name) for name in names}
            self._refuse_two_spellings(plan)
            if len(self._plans) >= _MAX_PLANS:
                self._plans.clear()
            self._plans[names] = plan
        return plan

    def _candidates(self, name: str) -> list[_Candidate]:
        key = _snake(name)
        members = self._methods.get(key) or [
            member for member in self._attributes.values() if _snake(member.name) == key
        ]
        if not members:
            raise self._error(name, self._why_unknown(name))
        if not members[0].is_method and name in self._attributes:
            members = [self._attributes[name]]
        candidates = []
        for member in members:
            reader = AnnotationReader(member.owner, member.module_globals)
            try:
                target = reader.read(member.annotation)
            except UnreadableAnnotation as error:
                raise self._error(name, f"cannot be set: in `{member}`, {error}") from None
            candidates.append(_Candidate(member, target, reader.unsupported))
        return candidates

    def _refuse_two_spellings(self, plan: dict[str, list[_Candidate]]) -> None:
        taken: dict[tuple[str, str], str] = {}
        for name, candidates in plan.items():
            first = taken.setdefault((_snake(name).lower(), candidates[0].member.name), name)
            if first != name:
                raise self._error(name, f"has the same setter as {first!r}: give only one of them")

    def _choose(self, name: str, candidates: list[_Candidate], value: Any) -> _Candidate:
        if len(candidates) == 1:
            target = candidates[0].target
            if type(value) in target.as_is or target.rank(value) is not None:
                return candidates[0]
        ranks = [candidate.target.rank(value) for candidate in candidates]
        best = min(filter(None, ranks), default=None)
        chosen = [c for c, rank in zip(candidates, ranks, strict=True) if rank == best]
        if best is not None and len(chosen) == 1:
            return chosen[0]
        listed = ", ".join(f"`{candidate.member}`" for candidate in chosen)
        if best is not None:
            problem = f"fits {listed} equally well: remove one, or annotate them differently"
        else:
            problem = f"fits none of its candidates, {listed}: change the value or the annotation"
            if unsupported := [text for c in candidates for text in c.unsupported]:
                problem += f" (no parameter maps to {', '.join(unsupported)})"
        raise self._error(name, f"is {_describe(value)}, which {problem}")

    def _why_unknown(self, name: str) -> str:
        if name in _RESERVED:
            return f"cannot be an attribute, as Task uses the name: rename it or add set_{name}()"
        known = sorted({*self._attributes, *(key[:1].lower() + key[1:] for key in self._methods)})
        takes = f"it takes {', '.join(known)}" if known else "it takes no parameters"
        if name.isidentifier() and len(name) <= 80:
            mend = f"annotate an attribute `{name}` or add a method set_{_snake(name)}(self, value)"
        else:
            mend = "mark a method with @frontier.setter"
        return f"has no setter ({takes}): correct the name, or {mend}"

    def _error(self, name: str, problem: str) -> SetterError:
        return SetterError(f"parameter {name[:80]!r} of {self.task_class.__qualname__} {problem}")


def _snake(name: str) -> str:
    """`numIterations` as `num_iterations`. The first letter keeps its case: `N` is not `n`."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    return words[:1] + words[1:].lower()


def _check_class(task_class: Any) -> None:
    if not (isinstance(task_class, type) and issubclass(task_class, Task)):
        raise SetterError(f"{task_class!r:.100} is not a subclass of frontier.Task")
    name = task_class.__qualname__
    if task_class.run is Task.run or not callable(task_class.run):
        raise SetterError(f"{name} has no run() method: define one")
    hooks = {hook: find_hook(task_class, hook) for hook in ("setup", "teardown")}
    for method, function in {"run": task_class.run, **hooks}.items():
        code = getattr(function, "__code__", None)
        if code is not None and code.co_flags & _CO_SUSPENDS:
            raise SetterError(
                f"calling {name}.{method}() would do nothing: make it a plain method, without "
                "`async` or `yield`; it may call asyncio.run()"
            )
    constructor = task_class.__init__
    if isinstance(constructor, types.FunctionType) and not _takes(constructor, 2):
        raise SetterError(
            f"{name}.__init__ must take (self, context): parameters arrive through setters"
        )


def _takes(function: types.FunctionType, count: int) -> bool:
    """Whether the function can be called with `count` positional arguments and no others."""
    code = function.__code__
    return (
        code.co_argcount - len(function.__defaults__ or ()) <= count
        and (count <= code.co_argcount or bool(code.co_flags & _CO_VARARGS))
        and code.co_kwonlyargcount == len(function.__kwdefaults__ or ())
    )


def _as_member(name: str, written: Any, owner: type, is_method: bool) -> _Member | None:
    """The member for a function that can take one value; None for anything else."""
    position = 0 if isinstance(written, staticmethod) else 1
    function, innermost = written, written
    while (innermost := getattr(innermost, "__wrapped__", None)) is not None:
        function = innermost
    if not isinstance(function, types.FunctionType):
        return None
    if not _takes(function, position + 1):
        return None
    code = function.__code__
    argument = code.co_varnames[position] if position < code.co_argcount else ""
    annotation = own_annotations(function).get(argument, Any)
    return _Member(name, is_method, annotation, owner, function.__globals__)


def _find_methods(task_class: type) -> dict[str, list[_Member]]:
    """The setter methods, by their parameter's name in snake case."""
    latest: dict[str, tuple[Any, type]] = {}
    keys: dict[str, set[str]] = {}
    for owner in reversed(task_class.__mro__[:-1]):
        for name, written in vars(owner).items():
            latest[name] = (written, owner)
            # Kept by the method's name, so that an override need not be marked again.
            served = keys.setdefault(name, set())
            if isinstance(written, (types.FunctionType, staticmethod, classmethod)):
                for layer in (written, getattr(written, "__func__", None)):
                    served.update(map(_snake, getattr(layer, _MARK, ())))
            if name.startswith("set_"):
                served.add(_snake(name[4:]))
            elif name.startswith("set") and name[3:4].isupper():
                served.update((_snake(name[3:]), _snake(name[3:]).lower()))
    methods: dict[str, list[_Member]] = {}
    for name, served in keys.items():
        if served and (member := _as_member(name, *latest[name], is_method=True)):
            for key in served:
                methods.setdefault(key, []).append(member)
    return methods


def _find_attributes(task_class: type) -> dict[str, _Member]:
    """The annotated attributes and the writable properties."""
    attributes: dict[str, _Member | None] = {}
    for owner in reversed(task_class.__mro__[:-1]):
        module_globals = globals_of(owner)
        for name, annotation in own_annotations(owner).items():
            shared = re.match(r"(\w+\.)?ClassVar\b", annotation_text(annotation))
            member = _Member(name, False, annotation, owner, module_globals)
            attributes[name] = None if shared else member
        for name, written in vars(owner).items():
            if isinstance(written, property):
                attributes[name] = _as_member(name, written.fset, owner, is_method=False)
    return {name: found for name, found in attributes.items() if found and name not in _RESERVED}


def _describe(value: Any, depth: int = 0) -> str:
    """A value's type in the words of the table of mappings, with a glimpse of it."""
    kind = type(value)
    if kind is list or kind is dict:
        name = "list" if kind is list else "map"
        if depth or not value:
            return name if depth else f"an empty {name}"
        samples = {type(item): item for item in (value if kind is list else value.values())}
        held = ", ".join(_describe(item, 1) for item in samples.values())
        keys = f" under {list(value)[:8]!r:.200}" if kind is dict else ""
        return f"a {name} of {len(value)} ({held}){keys}"
    if is_array(value):
        return f"{'' if depth else 'a '}numeric array of {value.dtype}"
    if kind is DataElementID:
        return "data element" if depth else "a data element"
    if value is None:
        return "null (None)"
    name = {bool: "boolean", int: "integer", float: "real", str: "string", bytes: "bytes"}[kind]
    if depth or kind is bytes:
        return name if name == kind.__name__ else f"{name} ({kind.__name__})"
    if kind is int and value.bit_length() > 128:
        return f"an integer of {value.bit_length()} bits"
    glimpse = value[:40] if kind is str else value
    return f"the {name} {glimpse!r} ({kind.__name__})"
