"""Finds modules on this machine without importing them, and tells whose they are."""

from __future__ import annotations

import importlib.metadata
import importlib.util
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from packaging.utils import canonicalize_name

from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier_sdk._code.errors import CannotShip

_SITE_FOLDERS = frozenset({"site-packages", "dist-packages"})


@dataclass(frozen=True)
class Location:
    name: str
    file: Path | None
    """None for a namespace package, and for a module built into the interpreter."""
    folders: tuple[str, ...] | None = None
    """Where its submodules are; None unless it is a package."""
    loader: Any = None

    @classmethod
    def of_spec(cls, name: str, spec: ModuleSpec) -> Location:
        file = Path(spec.origin) if spec.has_location and spec.origin else None
        folders = spec.submodule_search_locations
        return cls(name, file, None if folders is None else tuple(folders), spec.loader)

    @classmethod
    def of_module(cls, name: str, module: ModuleType) -> Location:
        names = vars(module)
        file, folders = names.get("__file__"), names.get("__path__")
        folders = None if folders is None else tuple(folders)
        return cls(name, Path(file) if file else None, folders, names.get("__loader__"))

    @property
    def is_namespace(self) -> bool:
        return self.file is None and self.folders is not None

    @property
    def is_compiled(self) -> bool:
        return self.file is not None and self.file.name.endswith((*EXTENSION_SUFFIXES, ".pyc"))

    @property
    def is_standard(self) -> bool:
        if self.name.partition(".")[0] not in sys.stdlib_module_names:
            return False
        if self.file is None or self.is_compiled:
            return True
        # A user's own `statistics.py` hides the standard one.
        library = Path(sysconfig.get_path("stdlib")).resolve()
        return self.file.resolve().is_relative_to(library)

    @property
    def filename(self) -> str:
        return self.name.replace(".", "/") + (".py" if self.folders is None else "/__init__.py")

    def read(self) -> str:
        """The source, decoded as Python decodes it, with plain newlines."""
        if self.file is None or self.is_compiled:
            raise CannotShip(
                f"the module {self.name} has no Python source, and only source travels: install it "
                "on the providers as a distribution, and name that in requires="
            )
        try:
            if not self.file.exists() and hasattr(self.loader, "get_data"):
                return importlib.util.decode_source(self.loader.get_data(str(self.file)))
            if self.file.stat().st_size <= MAX_CODE_BYTES:
                return importlib.util.decode_source(self.file.read_bytes())
        except OSError as error:
            raise CannotShip(
                f"cannot read {self.file} ({error.strerror}): a task travels as source, "
                "so the file must be there when it is submitted"
            ) from None
        except (SyntaxError, UnicodeError, LookupError) as error:
            raise CannotShip(f"cannot decode {self.file} ({error}): save it as UTF-8") from None
        raise CannotShip(
            f"{self.file} is over the limit of {MAX_CODE_BYTES // MIB} MiB for a task's code: "
            "upload data as data elements"
        )


class Distribution:
    def __init__(self, metadata: importlib.metadata.Distribution) -> None:
        self._metadata = metadata

    @property
    def name(self) -> str:
        return canonicalize_name(self._metadata.name)

    @cached_property
    def _record(self) -> str:
        return "\n" + (self._metadata.read_text("RECORD") or "")

    @property
    def is_pure(self) -> bool:
        return bool(self._record.strip()) and not (
            ".so," in self._record or ".pyd," in self._record
        )

    def installed(self, relative_path: str, *, in_site_folder: bool) -> bool:
        if self._record.strip():
            return f"\n{relative_path}," in self._record
        # System packages often have no record; the same files beside a checkout prove nothing.
        top = relative_path.partition("/")[0].partition(".")[0]
        return in_site_folder and top in (self._metadata.read_text("top_level.txt") or "").split()


class Locator:
    """Remembers what it finds, so make a new one for each packing."""

    def __init__(self) -> None:
        self._locations: dict[str, Location | None] = {}
        self._distributions: dict[Path, list[Distribution]] = {}

    def add(self, location: Location) -> None:
        self._locations[location.name] = location

    def find(self, name: str) -> Location | None:
        if name not in self._locations:
            self._locations[name] = self._search(name)
        return self._locations[name]

    def distribution_of(self, location: Location) -> Distribution | None:
        """The distribution that installed the module's file. An editable one installs none."""
        if location.file is None:
            return None
        depth = location.name.count(".") + (location.folders is not None)
        if depth >= len(location.file.parents):
            return None
        folder = location.file.parents[depth]
        if folder not in self._distributions:
            found = importlib.metadata.distributions(path=[str(folder)])
            self._distributions[folder] = list(map(Distribution, found))
        path = location.file.relative_to(folder).as_posix()
        for distribution in self._distributions[folder]:
            if distribution.installed(path, in_site_folder=folder.name in _SITE_FOLDERS):
                return distribution
        return None

    def _search(self, name: str) -> Location | None:
        module = sys.modules.get(name)
        if isinstance(module, ModuleType):
            return Location.of_module(name, module)
        folders: Sequence[str] | None = None
        if parent_name := name.rpartition(".")[0]:
            parent = self.find(parent_name)
            if parent is None or parent.folders is None:
                return None
            folders = list(parent.folders)
        for finder in sys.meta_path:
            try:
                spec = finder.find_spec(name, folders)
                if spec is not None:
                    return Location.of_spec(name, spec)
            except KeyError:
                # Python's finder met a namespace package whose parent is not imported yet.
                portions = [Path(folder, name.rpartition(".")[2]) for folder in folders or ()]
                return Location(name, None, tuple(str(each) for each in portions if each.is_dir()))
            except (AttributeError, ImportError):
                continue
        return None
