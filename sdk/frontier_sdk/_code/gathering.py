"""Follows imports from a task's class to the modules that ship and the distributions it requires.

An ordinary module ships whole. One that drives work from outside (a script, a notebook, a test, any
user of the SDK) must not run again, so it is cut down to the names that are wanted from it.
"""

from __future__ import annotations

import importlib.util
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from packaging.utils import canonicalize_name

from frontier.task.bundle import SCRIPT_MODULE, Module
from frontier_sdk._code import functions, home, notebook
from frontier_sdk._code.effects import root
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.freshness import Freshness
from frontier_sdk._code.imports import Imported, imports_in
from frontier_sdk._code.includes import Include, included_modules
from frontier_sdk._code.locating import Location, Locator
from frontier_sdk._code.program import Namespace, Program, Text
from frontier_sdk._code.slicing import slice_source

_FRONTIER = frozenset({"frontier", "frontier_sdk", "frontier_provider"})
_IMPORTED_BY_DRIVERS = frozenset({"frontier_sdk", "pytest", "unittest"})
_TEST_MODULE = re.compile(r"test_\w*|\w*_test|conftest")


@dataclass(eq=False)
class _Shipped:
    location: Location
    filename: str
    text: Text | None
    """None for a namespace package or a notebook."""
    program: Program | None = None
    """Set if the module is to be cut down."""
    wanted: set[str] | None = field(default_factory=set)
    """None when all of it is."""
    optional: bool = True
    """Every way to it is an import that the code can do without."""
    source: str | None = None


class Gathering:
    def __init__(self, supplied: Iterable[str] = ()) -> None:
        """`supplied` are the modules that wheels bring, with all that is under them."""
        self._supplied = tuple(f"{name}." for name in supplied)
        self.freshness = Freshness()
        self.requires: set[str] = set()
        self.standard: set[str] = set()
        """The top-level modules of the standard library that the code needs in order to load."""
        self._locator = Locator()
        self._shipped: dict[str, _Shipped] = {}
        self._pending: list[_Shipped] = []
        self._own_packages: set[str] = set()
        """Installed packages that ship all the same."""
        self._included: list[Location] = []
        self._wrapping: list[Module] = []

    def include(self, entry: Include) -> None:
        """Call before `add_class`, so that imports find what is included."""
        locations = included_modules(entry, self._locator)
        for location in locations:
            self._locator.add(location)
            self._own_packages.add(location.name)
        self._included += locations
        self._add_parents_of(locations[0])

    def add_class(self, cls: type) -> str:
        """Return the name by which a sandbox loads the class."""
        if issubclass(cls, functions.Wrapper):
            name, self._wrapping = cls.wrap(self._add_function(vars(cls)["function"].__func__))
            return name
        namespace = home.namespace_of(cls)
        if not home.is_local(cls) and not home.is_bound(cls, namespace):
            raise CannotShip(
                f"{cls.__qualname__} in {cls.__module__} is not this class, which was redefined or "
                "was not made by a class statement: submit the class that has that name now"
            )
        location = self._home_location(namespace)
        if self._is_supplied(location.name) and not home.is_local(cls):
            return f"{location.name}:{cls.__qualname__}"
        if root(location.name) not in _FRONTIER:
            distribution = self._locator.distribution_of(location)
            if distribution and not distribution.is_pure and not home.is_local(cls):
                self.requires.add(distribution.name)
                return f"{location.name}:{cls.__qualname__}"
            if distribution:
                self._own_packages.add(f"{root(location.name)}.*")
        return self._add_own(cls, cls.__qualname__, location, namespace)

    def _add_function(self, function: Any) -> str:
        namespace, name = functions.locate(function)
        if root(namespace.get("__name__", "")) in _FRONTIER:
            raise CannotShip("it is part of Frontier: submit a function of your own")
        location = home.location_of(namespace)
        is_installed = location.name != SCRIPT_MODULE and (
            location.is_standard
            or self._is_supplied(location.name)
            or self._locator.distribution_of(location)
        )
        if not is_installed:
            self.freshness.watch_name(namespace, root(name))
            return self._add_own(function, name, self._home_location(namespace), namespace)
        if "<locals>" in name:
            raise CannotShip(
                f"it is a closure made by {location.name}: define a function at the top level that "
                "makes it and calls it, or give your decorator functools.wraps"
            )
        self._take(location, Imported(location.name, (root(name),)))
        return f"{location.name}:{name}"

    def _add_own(
        self, cls: home.Defined, name: str, location: Location, namespace: Namespace
    ) -> str:
        shipped = self._open_home(cls, location, namespace)
        if "<locals>" in name and shipped.program:
            name = home.lift_local_class(cls, shipped.program)
        self._ship(location, [root(name)], optional=False)
        return f"{location.name}:{name}"

    def modules(self) -> list[Module]:
        for location in self._included:
            self._ship(location, None, optional=True)
        while self._pending:
            self._scan(self._pending.pop())
        return self._wrapping + [
            Module(name, each.filename, each.source, each.location.folders is not None)
            for name, each in self._shipped.items()
        ]

    def _home_location(self, namespace: Namespace) -> Location:
        location = home.location_of(namespace)
        if root(location.name) == "frontier":
            raise CannotShip("this class is part of Frontier: submit your own subclass of Task")
        # A file loaded by its path may have been given any name, even that of another module.
        known = self._locator.find(root(location.name))
        if "." in location.name:
            is_clash = known is not None and (known.is_standard or known.folders is None)
        else:
            is_clash = location.name in sys.stdlib_module_names
        if is_clash:
            location = replace(location, name=SCRIPT_MODULE)
        self._locator.add(location)
        return location

    def _open_home(self, cls: home.Defined, location: Location, namespace: Namespace) -> _Shipped:
        shell = notebook.current_shell()
        if shell and namespace is shell.user_global_ns:
            location = Location(SCRIPT_MODULE, None)
            shipped = _Shipped(location, "notebook.py", None, notebook.read_notebook(shell))
        else:
            is_script = location.name == SCRIPT_MODULE
            if location.file is not None:
                text = Text(location.file.name if is_script else location.filename, location.read())
            elif cls.__module__ == "__main__" and (script := home.unsaved_script()):
                text = script
            else:
                raise home.no_source(cls)
            home.check_unedited(cls, text)
            shipped = _Shipped(location, text.label, text)
            is_main = namespace["__name__"] in {"__main__", "__mp_main__"}
            if is_main or home.is_local(cls) or _is_driver(location, text):
                shipped.program = Program.of_file(text, namespace)
        self._register(shipped, namespace)
        return shipped

    def _open(self, location: Location) -> _Shipped:
        text = None if location.is_namespace else Text(location.filename, location.read())
        shipped = _Shipped(location, location.filename, text)
        namespace = getattr(sys.modules.get(location.name), "__dict__", {})
        if text is not None and _is_driver(location, text):
            shipped.program = Program.of_file(text, namespace)
        self._register(shipped, namespace)
        return shipped

    def _register(self, shipped: _Shipped, namespace: Namespace) -> None:
        self._shipped[shipped.location.name] = shipped
        self._pending.append(shipped)
        self.freshness.watch_name(namespace, "__spec__")  # Reloading makes a new one.
        if shipped.program:
            self.freshness.watch_progress(shipped.program)

    def _ship(self, location: Location, names: Iterable[str] | None, *, optional: bool) -> None:
        shipped = self._shipped.get(location.name) or self._open(location)
        wanted = None if names is None or shipped.wanted is None else shipped.wanted | set(names)
        optional = optional and shipped.optional
        if (wanted, optional) != (shipped.wanted, shipped.optional):
            shipped.wanted, shipped.optional = wanted, optional
            if shipped not in self._pending:
                self._pending.append(shipped)
        parent_name = location.name.rpartition(".")[0]
        if parent_name and root(parent_name) not in _FRONTIER:
            parent = self._locator.find(parent_name) or Location(parent_name, None, ())
            self._ship(parent, (), optional=optional)

    def _add_parents_of(self, location: Location) -> None:
        """A package given by its path need not be on `sys.path`."""
        parent_name = location.name.rpartition(".")[0]
        if parent_name and location.file and not self._locator.find(parent_name):
            folder = location.file.parents[location.folders is not None]
            init = folder / "__init__.py"
            parent = Location(parent_name, init if init.is_file() else None, (str(folder),))
            self._locator.add(parent)
            self._add_parents_of(parent)

    def _scan(self, shipped: _Shipped) -> None:
        text = shipped.text
        if shipped.program is not None and shipped.wanted is not None:
            source = slice_source(shipped.program, shipped.wanted, self.freshness)
            text = Text(shipped.filename, source)
        if text is None:
            return
        shipped.source = text.source
        for imported in imports_in(text.tree):
            imported = replace(imported, optional=imported.optional or shipped.optional)
            self._follow(imported, shipped)

    def _follow(self, imported: Imported, importer: _Shipped) -> None:
        name = self._absolute_name(imported, importer)
        if name is None or root(name) in _FRONTIER or self._is_supplied(name):
            return
        if name == "__main__":
            if imported.optional or imported.in_function:
                return
            raise CannotShip(
                f"{importer.filename} imports __main__, and a script does not run again on a "
                "provider: move what it needs from there into a module"
            )
        location = self._locator.find(name)
        if location is None:
            self._follow_missing(name, imported)
            return
        self._take(location, imported)
        if location.folders is not None and not location.is_standard:
            names = imported.names
            if names is None:  # A star imports the submodules that `__all__` lists.
                names = getattr(sys.modules.get(name), "__dict__", {}).get("__all__", ())
            for submodule in names if self._may_ship_under(location) else ():
                if found := self._locator.find(f"{name}.{submodule}"):
                    self._take(found, replace(imported, names=None))

    def _is_supplied(self, name: str) -> bool:
        return f"{name}.".startswith(self._supplied)

    def _may_ship_under(self, package: Location) -> bool:
        return package.is_namespace or package.name in self._shipped

    def _follow_missing(self, name: str, imported: Imported) -> None:
        if any(each.startswith(f"{name}.") for each in self._supplied):
            return  # A namespace package that only wheels fill.
        parent_name = name.rpartition(".")[0]
        if parent := parent_name and self._locator.find(parent_name):
            self._take(parent, imported)
        elif parent_name:
            self._follow_missing(parent_name, imported)
        elif not imported.conditional and name not in sys.stdlib_module_names:
            self._require(canonicalize_name(name), imported)

    def _take(self, location: Location, imported: Imported) -> None:
        name = location.name
        if self._is_supplied(name):
            return
        if location.is_standard:
            if not (imported.optional or imported.conditional or imported.in_function):
                self.standard.add(root(name))
            return
        if name not in self._own_packages and f"{root(name)}.*" not in self._own_packages:
            if distribution := self._locator.distribution_of(location):
                if not imported.conditional or name in sys.modules:
                    self._require(distribution.name, imported)
                return
            if location.file is None and not location.folders:
                # Made at run time by the package above it, as `six.moves` is.
                if "." in name:
                    self._follow_missing(name, imported)
                return
        if location.is_namespace and imported.names is not None:
            return  # It ships as the parent of any local submodule.
        if imported.optional and location.is_compiled:
            return
        self._ship(location, imported.names, optional=imported.optional)

    def _require(self, distribution: str, imported: Imported) -> None:
        if not imported.optional and not imported.in_function:
            self.requires.add(distribution)

    def _absolute_name(self, imported: Imported, importer: _Shipped) -> str | None:
        location = importer.location
        package = location.name.rpartition(".")[0] if location.folders is None else location.name
        try:
            return importlib.util.resolve_name(imported.module, package) or None
        except ImportError:
            if imported.optional or imported.in_function or imported.conditional:
                return None
            raise CannotShip(
                f"{importer.filename} has a relative import but was not loaded as part of its "
                "package: import it by its full name, or run it with python -m"
            ) from None


def _is_driver(location: Location, text: Text) -> bool:
    if _TEST_MODULE.fullmatch(location.file.stem if location.file else ""):
        return True
    return any(
        root(imported.module) in _IMPORTED_BY_DRIVERS and not imported.in_function
        for imported in imports_in(text.tree)
    )
