"""A task's code as it travels, and the importer that loads it from memory inside a sandbox.

The format is the bytes `FRCB`, one byte of version, and then, in version 1, a msgpack map with the
key `modules`: a list, sorted by name, of `[name, filename, is_package, source]`. If wheels travel
beside it, the key `wheels` comes first: a list of `[filename, digest, size, unpacked_size,
requires_python]`. It has no times and no absolute paths, so the same code always has the same
digest.
"""

from __future__ import annotations

import importlib
import io
import linecache
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

import msgpack

from frontier.task.codec import check_lengths
from frontier.task.envelope import UNPACKING_ERRORS, Envelope
from frontier.task.envelope import BundleError as BundleError
from frontier.task.limits import KIB

SCRIPT_MODULE = "__frontier_main__"
"""The name of a script or a notebook in a sandbox, where `__main__` is the host itself."""

HEAD_BYTES = 128 * KIB
"""The list of wheels lies within so many, and an engine reads no further."""

WheelRow = tuple[str, str, int, int, str]

_ENVELOPE = Envelope(
    b"FRCB", 1, "code bundle", "ship fewer modules, and upload data as data elements"
)
_SDK = "frontier_sdk"
_NEVER_REPLACED = frozenset({"frontier", "__main__"})


class Module(NamedTuple):  # Every host loads this, and `dataclasses` is slow to import.
    name: str
    filename: str
    """What tracebacks call it: a relative path such as `package/module.py`."""
    source: str | None
    """None for a namespace package."""
    is_package: bool = False


class Bundle:
    """The source of some modules."""

    def __init__(self, modules: Iterable[Module], wheels: Iterable[WheelRow] = ()) -> None:
        self.wheels = tuple(wheels)
        self.modules: dict[str, Module] = {}
        for module in sorted(modules, key=lambda module: module.name):
            if not all(module.name.split(".")) or ":" in module.name:
                raise BundleError(f"{module.name[:100]!r} is not the name of a module")
            if module.name.partition(".")[0] in _NEVER_REPLACED:
                raise BundleError(f"a code bundle may not replace the module {module.name[:100]!r}")
            if module.name in self.modules:
                raise BundleError(f"the code bundle holds the module {module.name[:100]!r} twice")
            self.modules[module.name] = module

    def to_bytes(self) -> bytes:
        rows = [[m.name, m.filename, m.is_package, m.source] for m in self.modules.values()]
        wheels = {"wheels": self.wheels} if self.wheels else {}
        return _ENVELOPE.wrap({**wheels, "modules": rows})

    @classmethod
    def from_bytes(cls, data: bytes) -> Bundle:
        match _ENVELOPE.unwrap(data):
            case {"modules": list(rows), **others} if others.keys() <= {"wheels"}:
                wheels = wheels_in(data[:HEAD_BYTES])
                # Wheels that are listed anywhere else would never be fetched.
                if others.get("wheels", []) == list(map(list, wheels)):
                    return cls(map(_read_module, rows), wheels)
        raise _ENVELOPE.damaged()

    def install(self) -> None:
        """Make the modules importable, ahead of any others of their names. No code runs yet."""
        shipped = {name.partition(".")[0] for name in self.modules} | {_SDK}
        for name in list(sys.modules):
            if name.partition(".")[0] in shipped:
                del sys.modules[name]
        sys.meta_path.insert(0, _Importer(self.modules))

    @staticmethod
    def load_class(name: str) -> type:
        """Import `module:qualified.name`, after `install`. Its module's own errors pass through."""
        module, _, qualified_name = name.partition(":")
        if not module or not qualified_name or module.startswith("."):
            raise BundleError(f"{name!r} does not name a class: write it as 'module:Class'")
        if "<locals>" in qualified_name:
            raise BundleError(
                f"{name} is defined inside a function, where a new host cannot find it: "
                "move it to the top level of its module"
            )
        found: object = importlib.import_module(module)
        for part in qualified_name.split("."):
            found = getattr(found, part, None)
        if not isinstance(found, type):
            raise BundleError(f"the task's code has no class {qualified_name} in {module}")
        return found


load_class = Bundle.load_class


def wheels_in(head: bytes) -> list[WheelRow]:
    """From the first `HEAD_BYTES` of a job's code. Only a bundle has any."""
    start = _ENVELOPE.header + b"\x82" + msgpack.packb("wheels")
    if not head.startswith(start):
        return []
    rest = memoryview(head)[len(start) : HEAD_BYTES]
    try:
        rows = msgpack.unpackb(rest[: check_lengths(rest)])
    except UNPACKING_ERRORS:
        rows = None
    if not isinstance(rows, list):
        raise _ENVELOPE.damaged()
    return list(map(_read_wheel, rows))


def _read_wheel(row: object) -> WheelRow:
    match row:
        case [str(filename), str(digest), int(size), int(unpacked_size), str(requires_python)]:
            if all(type(each) is int and each >= 0 for each in (size, unpacked_size)):
                return filename, digest, size, unpacked_size, requires_python
    raise _ENVELOPE.damaged()


def _read_module(row: object) -> Module:
    match row:
        case [str(name), str(filename), bool(is_package), str(source)]:
            return Module(name, filename, source, is_package)
        case [str(name), str(filename), True, None]:
            return Module(name, filename, None, is_package=True)
    raise _ENVELOPE.damaged()


class _Importer:
    """Finder and loader for the modules of a bundle, and for stand-ins of the SDK's."""

    def __init__(self, modules: dict[str, Module]) -> None:
        self._modules = modules

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any = self  # Subclassing `importlib.abc.Loader` would slow every host's start.
        module = self._modules.get(name)
        if module is None:
            is_sdk = name.partition(".")[0] == _SDK
            return ModuleSpec(name, loader, is_package=True) if is_sdk else None
        if module.source is None:
            # Other portions of a namespace package may be installed here.
            installed = PathFinder.find_spec(name, path)
            if installed is not None and installed.origin is None:
                return installed
            return ModuleSpec(name, loader, is_package=True)
        origin = f"<task>/{module.filename}"
        spec = ModuleSpec(name, loader, origin=origin, is_package=module.is_package)
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return None if spec.name in self._modules else _AbsentModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        source = self.get_source(module.__name__)
        if source is None:
            return
        filename = str(module.__file__)
        # With no modification time, the entry is never checked against the disk.
        linecache.cache[filename] = (len(source), None, io.StringIO(source).readlines(), filename)
        exec(compile(source, filename, "exec", dont_inherit=True), vars(module))

    def get_source(self, name: str) -> str | None:
        module = self._modules.get(name)
        return None if module is None else module.source


class _AbsentModule(ModuleType):
    """Lets a module import the SDK at its top, as long as the task does not use it."""

    def __getattr__(self, name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        # A class, so that it serves in annotations, in `except` clauses and as a base.
        absent = _AbsentClass(name, (Exception,), {"__module__": self.__name__})
        setattr(self, name, absent)
        return absent


class _AbsentClass(type):
    def __call__(cls, *args: object, **kwargs: object) -> NoReturn:
        raise RuntimeError(
            f"{cls.__module__}.{cls.__name__} cannot be used inside a task, which reaches the grid "
            "only through self.context: use the SDK in the program that submits the task"
        )

    def __getattr__(cls, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return _AbsentClass(f"{cls.__name__}.{name}", (Exception,), {"__module__": cls.__module__})
