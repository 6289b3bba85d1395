"""Packs the source of a task's class into a bundle that a sandbox can load."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import ModuleType

from frontier.task.bundle import Bundle, BundleError
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.freshness import Freshness
from frontier_sdk._code.gathering import Gathering
from frontier_sdk._code.includes import Include
from frontier_sdk._code.wheels import LocalWheel, split_wheels

__all__ = ["CannotShip", "Code", "pack"]

_CACHE_ENTRIES = 64


@dataclass(frozen=True, slots=True)
class Code:
    data: bytes = field(repr=False)
    digest: str
    """SHA-256 of `data`, in lower-case hex."""
    task_class: str
    """`module:qualified.name` within the bundle."""
    requires: tuple[str, ...]
    """The normalised names, sorted, of the distributions that a provider must have."""
    standard: frozenset[str] = frozenset()
    """The modules of the standard library that it imports as it loads."""
    wheels: tuple[LocalWheel, ...] = ()


_cache: dict[tuple[object, ...], tuple[Code, Freshness]] = {}
_packing = threading.Lock()


def pack(task_class: type, include: Sequence[Include] = ()) -> Code:
    """Raises `CannotShip` if the class would not mean on a provider what it means here."""
    if isinstance(include, (str, ModuleType)) or hasattr(include, "__fspath__"):
        include = [include]
    wheels, include = split_wheels(include)
    key = (task_class, wheels, *include)
    try:
        code, freshness = _cache[key]
        if freshness.holds():
            return code
    except (KeyError, TypeError):  # `_pack` explains an argument that cannot be hashed.
        pass
    with _packing:
        _cache[key] = entry = _pack(task_class, include, wheels)
        if len(_cache) > _CACHE_ENTRIES:
            del _cache[next(iter(_cache))]
    return entry[0]


def _pack(
    task_class: type, include: Sequence[Include], wheels: tuple[LocalWheel, ...]
) -> tuple[Code, Freshness]:
    if not isinstance(task_class, type):
        raise CannotShip(
            f"expected a class, not a {type(task_class).__name__}: pass the class itself"
        )
    gathering = Gathering(name for each in wheels for name in each.modules)
    try:
        for entry in include:
            gathering.include(entry)
        name = gathering.add_class(task_class)
        data = Bundle(gathering.modules(), [each.wheel for each in wheels]).to_bytes()
    except BundleError as error:
        raise CannotShip(str(error)) from None
    except RecursionError:
        raise CannotShip(
            "the task's source is nested too deeply to follow: split its longest expression"
        ) from None
    requires = tuple(sorted(gathering.requires - {each.wheel.distribution for each in wheels}))
    standard = frozenset(gathering.standard)
    code = Code(data, hashlib.sha256(data).hexdigest(), name, requires, standard, wheels)
    return code, gathering.freshness
