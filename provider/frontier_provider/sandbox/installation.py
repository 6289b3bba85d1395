"""The part of this Python installation that a task sees."""

from __future__ import annotations

import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import msgpack
from packaging.utils import canonicalize_name

import frontier
import frontier_provider
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.sandbox.linux import libraries


@dataclass(frozen=True, slots=True)
class Installation:
    import_path: list[str]
    own_packages: dict[str, str]
    """The folder of each package that a host is made of. Their parent may be a checkout."""
    readable: list[str]
    """Folders and files, none inside another."""
    library_path: list[str]
    """The entries of LD_LIBRARY_PATH in which a needed library was found."""
    packages: dict[str, str]

    @classmethod
    def survey(cls) -> Installation:
        standard = _existing([sysconfig.get_path("stdlib"), _extension_folder()])
        sites = _existing([*site.getsitepackages(), site.getusersitepackages()])
        # A .pth file may add a folder in a site, which is kept, or a checkout, which is not.
        installed = [entry for entry in _existing(sys.path) if _within(entry, sites)]
        own = own_packages()
        folders = [*standard, *installed, *own.values()]
        needed = libraries.needed_by({*_outermost(standard), *_outermost(installed)})
        readable = _outermost(
            _existing([*folders, *map(os.path.realpath, folders), *needed, libraries.LOADER_CACHE])
        )
        searched = _existing(os.environ.get("LD_LIBRARY_PATH", "").split(":"))
        return cls(
            import_path=[*standard, *installed],
            own_packages=own,
            readable=readable,
            library_path=[f for f in searched if any(_within(path, [f]) for path in needed)],
            packages=_distributions(installed, readable),
        )

    def readable_with(self, wheels: Sequence[str]) -> list[str]:
        """For a host that imports from these folders."""
        return _outermost([*self.readable, *_existing(libraries.assumed_by_wheels()), *wheels])

    def refuse_to_expose(self, private: Iterable[Path]) -> None:
        for folder in private:
            for path in self.readable:
                if _within(os.path.realpath(folder), [os.path.realpath(path)]):
                    raise SandboxUnavailable(
                        f"{folder} must stay private, but it lies in {path}, which tasks read as "
                        "part of Python: keep the two apart"
                    )


def host_command(plan_fd: int) -> list[str]:
    """Starts `boot`."""
    python = sys.executable
    if sys.platform == "win32":
        # A virtual environment's python.exe is a launcher, whose child would be the real host.
        python = getattr(sys, "_base_executable", python)
    # -u leaves C's streams unbuffered too, so output is in order and survives a crash.
    flags = ["-I", "-S", "-u", "-X", "utf8", "-X", "faulthandler"]
    return [python, *flags, str(Path(__file__).absolute().with_name("boot.py")), str(plan_fd)]


def own_packages() -> dict[str, str]:
    return {
        package.__name__: os.path.abspath(package.__path__[0])
        for package in (msgpack, frontier, frontier_provider)
    }


def bare_python() -> list[str]:
    """The folders of the standard library and of the packages that a host is made of."""
    folders = [sysconfig.get_path("stdlib"), _extension_folder(), *own_packages().values()]
    return _outermost(_existing([*folders, *map(os.path.realpath, folders)]))


def _extension_folder() -> str:
    # In a virtual environment, `platstdlib` is by default the environment's own.
    base = sysconfig.get_path("platstdlib", vars={"platbase": sys.base_exec_prefix})
    return os.path.join(base, "lib-dynload")


def _existing(paths: Iterable[str]) -> list[str]:
    usable = (path for path in paths if os.path.isabs(path) and os.access(path, os.R_OK))
    return list(dict.fromkeys(map(os.path.normpath, usable)))


def _within(path: str, folders: Iterable[str]) -> bool:
    return any(path == folder or path.startswith(folder.rstrip("/") + "/") for folder in folders)


def _outermost(paths: Iterable[str]) -> list[str]:
    kept: list[str] = []
    for path in sorted(paths):
        if not _within(path, kept):
            kept.append(path)
    return kept


def _distributions(folders: Sequence[str], readable: Sequence[str]) -> dict[str, str]:
    versions: dict[str, str] = {}
    for folder in folders:
        for info in sorted(Path(folder).glob("*.*-info")):
            try:
                name, version = _name_and_version(info)
                editable = _is_editable(info)
            except (OSError, ValueError):
                continue
            # Some installers make each file a link into a cache that a task cannot see.
            if not editable and _within(os.path.realpath(info / "METADATA"), readable):
                versions.setdefault(canonicalize_name(name), version)
    return versions


def _name_and_version(info: Path) -> tuple[str, str]:
    """Only the first lines are read: `importlib.metadata` would parse each README as a mail."""
    # An old .egg-info may be the file itself.
    path = next(filter(Path.is_file, (info / "METADATA", info / "PKG-INFO")), info)
    fields: dict[str, str] = {}
    with open(path, encoding="utf-8") as lines:
        for line in takewhile(lambda line: line != "\n", lines):
            key, _, value = line.partition(":")
            fields.setdefault(key.lower(), value.strip())
            if "name" in fields and "version" in fields:
                return fields["name"], fields["version"]
    raise ValueError(f"{path} lacks a name or a version")


def _is_editable(info: Path) -> bool:
    origin = info / "direct_url.json"
    if not origin.is_file():
        return False
    return bool(json.loads(origin.read_bytes() or b"{}").get("dir_info", {}).get("editable"))
