"""Turns the entries of `include=` into the modules that they stand for."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.locating import Location, Locator

Include = str | os.PathLike[str] | ModuleType

_SOURCE_ARCHIVES = (".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".zip", ".egg")


def included_modules(entry: Include, locator: Locator) -> list[Location]:
    """The module, or the package with all the modules under it."""
    top = _locate(entry, locator)
    if top.name.partition(".")[0] in {"frontier", "frontier_sdk", "frontier_provider", "__main__"}:
        raise CannotShip(f"include= names {top.name}, which cannot be shipped: leave it out")
    return [top, *_modules_under(top)]


def _locate(entry: object, locator: Locator) -> Location:
    if isinstance(entry, ModuleType):
        return Location.of_module(entry.__name__, entry)
    if not isinstance(entry, str | os.PathLike):
        raise CannotShip(
            f"include= takes modules, their names and their paths, not {type(entry).__name__}"
        )
    text = os.fsdecode(entry)
    is_name = isinstance(entry, str) and all(part.isidentifier() for part in text.split("."))
    if is_name and not (text.endswith(".py") and os.path.isfile(text)):
        location = locator.find(text)
        if location is not None:
            return location
    if text.endswith(_SOURCE_ARCHIVES):
        raise CannotShip(
            f"include= names {Path(text).name}, which is not a wheel, and providers build nothing: "
            "make a wheel of it with `pip wheel`, and include that"
        )
    if not text or not os.path.exists(text):
        raise CannotShip(
            f"include= names {text!r}, which is neither a module nor a path here: "
            "check its spelling and the current directory"
        )
    return _locate_path(Path(os.path.abspath(text)))


def _locate_path(path: Path) -> Location:
    if path.name == "__init__.py":
        path = path.parent
    if not path.is_dir() and path.suffix != ".py":
        raise CannotShip(
            f"include= ships Python source, and {path.name} is not: "
            "send data with client.upload() and pass its ID as a parameter"
        )
    parts = [path.name if path.is_dir() else path.stem]
    if not parts[0].isidentifier():
        raise CannotShip(f"include= names {path.name}, which no import can name: rename it")
    for folder in path.parents:
        if not (folder / "__init__.py").is_file():
            break
        parts.insert(0, folder.name)
    return _at(".".join(parts), path)


def _at(name: str, path: Path) -> Location:
    if not path.is_dir():
        return Location(name, path)
    init = path / "__init__.py"
    return Location(name, init if init.is_file() else None, (str(path),))


def _modules_under(package: Location, above: tuple[Path, ...] = ()) -> Iterator[Location]:
    for folder in map(Path, package.folders or ()):
        if folder.resolve() in above or not folder.is_dir():  # A link may lead back up.
            continue
        for path in sorted(folder.iterdir()):
            name = path.name.partition(".")[0]
            if not name.isidentifier() or name in {"__init__", "__main__", "__pycache__"}:
                continue
            location = _at(f"{package.name}.{name}", path)
            if not path.is_dir():
                if path.name == f"{name}.py" or (location.is_compiled and path.suffix != ".pyc"):
                    yield location
            elif path.name == name:
                inside = list(_modules_under(location, (*above, folder.resolve())))
                if inside or location.file:
                    yield from [location, *inside]
