"""The wheels among the entries of `include=`: what they supply, and what they need in turn."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from email.message import Message
from email.parser import HeaderParser
from functools import lru_cache
from itertools import product
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from frontier.task.limits import GIB, MAX_UNPACKED_WHEEL_BYTES, MIB
from frontier.wheels import matching
from frontier.wheels.archive import Archive, open_archive
from frontier.wheels.matching import BadWheel, Wheel, parse_name
from frontier.wire.transfer import describe
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.includes import Include

_FRONTIER = "frontier-grid"
_MAX_METADATA_BYTES = 4 * MIB
_MODULE_SUFFIXES = (".py", ".pyc", ".so", ".pyd")
_PYTHON_MINORS = range(11, 20)
_MACHINES = ("x86_64", "aarch64")


@dataclass(frozen=True, slots=True)
class LocalWheel:
    path: Path
    wheel: Wheel
    modules: frozenset[str]
    """Its outermost modules and packages, not counting namespace packages."""
    dependencies: tuple[str, ...]


def split_wheels(include: Iterable[Include]) -> tuple[tuple[LocalWheel, ...], list[Include]]:
    """The wheels, checked and in a fixed order, and the other entries."""
    paths, others = set(), []
    for entry in include:
        if isinstance(entry, str | os.PathLike) and os.fsdecode(entry).endswith(".whl"):
            paths.add(Path(os.path.abspath(os.fsdecode(entry))))
        else:
            others.append(entry)
    try:
        matching.check_count(len(paths))
        by_wheel = {each.wheel: each for each in map(_read, paths)}
        matching.check(sorted(by_wheel))
    except BadWheel as error:
        raise CannotShip(str(error)) from None
    return tuple(by_wheel[wheel] for wheel in sorted(by_wheel)), others


def unsupplied(requires: Iterable[str], wheels: Sequence[LocalWheel]) -> list[str]:
    """The requirements that are left for providers to meet."""
    left = []
    for text in requires:
        try:
            requirement = Requirement(text)
        except (TypeError, ValueError):  # It is refused with the other options.
            left.append(text)
            continue
        if not _suppliers(requirement, wheels, "requires="):
            left.append(text)
    return left


def dependencies_of(wheels: Sequence[LocalWheel]) -> set[str]:
    """What the wheels depend on and do not supply, as requirements."""
    requires = set()
    pending = [(each, "") for each in wheels]
    seen = set(pending)
    while pending:
        dependent, extra = pending.pop()
        filename = dependent.wheel.filename
        for requirement in map(Requirement, dependent.dependencies):
            name = canonicalize_name(requirement.name)
            if name == _FRONTIER or not _applies(requirement, filename, extra):
                continue
            suppliers = _suppliers(requirement, wheels, filename)
            if not suppliers:
                requires.add(f"{name}{requirement.specifier}")
            more = set(product(suppliers, requirement.extras)) - seen
            seen |= more
            pending += more
    return requires


def _suppliers(
    requirement: Requirement, wheels: Sequence[LocalWheel], who: str
) -> list[LocalWheel]:
    name = canonicalize_name(requirement.name)
    found = [each for each in wheels if each.wheel.distribution == name]
    versions = [parse_name(each.wheel.filename).version for each in found]
    if found and not any(requirement.specifier.contains(v, prereleases=True) for v in versions):
        raise CannotShip(
            f"{who} asks for {name}{requirement.specifier}, and include= has "
            f"{found[0].wheel.filename}: include a version that fits"
        )
    return found


def _applies(requirement: Requirement, filename: str, extra: str) -> bool:
    """Whether it does on any provider that could take the wheel."""
    marker = requirement.marker
    try:
        return marker is None or any(
            marker.evaluate(each | {"extra": extra}) for each in _environments(filename)
        )
    except (KeyError, ValueError):
        raise CannotShip(
            f"the wheel {filename} has a dependency that cannot be understood, "
            f"{str(requirement)[:200]!r}: list what providers need in requires="
        ) from None


def _environments(filename: str) -> Iterator[dict[str, str]]:
    """The process runtime is Linux's, whatever the client's system."""
    abis = [re.match(r"cp3(\d+)", tag.abi) for tag in parse_name(filename).tags]
    minors = {int(abi[1]) for abi in abis if abi} if all(abis) else _PYTHON_MINORS
    for minor, machine in product(minors, _MACHINES):
        yield {
            "os_name": "posix",
            "sys_platform": "linux",
            "platform_system": "Linux",
            "platform_machine": machine,
            "platform_python_implementation": "CPython",
            "implementation_name": "cpython",
            "python_version": f"3.{minor}",
            "python_full_version": f"3.{minor}.0",
        }


def _read(path: Path) -> LocalWheel:
    try:
        if not path.is_file():
            raise BadWheel(
                f"include= names the wheel {path}, and there is no such file: "
                "check its spelling and the current directory"
            )
        status = path.stat()
        return _read_version(path, (status.st_ino, status.st_size, status.st_ctime_ns))
    except OSError as error:
        raise BadWheel(f"cannot read the wheel {path}: {error.strerror}") from None


@lru_cache(maxsize=256)
def _read_version(path: Path, _version: object) -> LocalWheel:
    parse_name(path.name)
    with open_archive(path, path.name) as archive:
        if archive.unpacked_size > MAX_UNPACKED_WHEEL_BYTES:
            raise BadWheel(
                f"the wheel {path.name} unpacks to more than {MAX_UNPACKED_WHEEL_BYTES // GIB} "
                "GiB: send data as data elements"
            )
        metadata = _metadata(archive, path.name)
        dependencies = tuple(
            " ".join(each.split()) for each in metadata.get_all("Requires-Dist", ())
        )
        for text in dependencies:
            try:
                Requirement(text)
            except ValueError:
                raise archive.bad(f"has the malformed dependency {text[:200]!r}") from None
        for name in archive.files:
            for _ in archive.read(name):  # Reading checks the checksum.
                pass
    with open(path, "rb") as file:
        element = describe(file)
    python = metadata.get("Requires-Python", "").strip()
    wheel = Wheel(path.name, element.digest, element.size, archive.unpacked_size, python)
    return LocalWheel(path, wheel, frozenset(_modules(archive)), dependencies)


def _metadata(archive: Archive, filename: str) -> Message:
    found = [name for name in archive.files if re.fullmatch(r"[^/]+\.dist-info/METADATA", name)]
    if len(found) != 1 or archive.files[found[0]].file_size > _MAX_METADATA_BYTES:
        raise archive.bad("does not have one .dist-info/METADATA of at most 4 MiB")
    metadata = HeaderParser().parsestr(b"".join(archive.read(found[0])).decode(errors="replace"))
    name = metadata.get("Name", "").strip()
    if canonicalize_name(name) != parse_name(filename).distribution:
        raise archive.bad(f"holds another distribution, {name[:100]!r}")
    return metadata


def _modules(archive: Archive) -> Iterator[str]:
    for path in archive.files:
        if path.endswith(_MODULE_SUFFIXES):
            *folders, filename = path.split("/")
            parts = [*folders, filename.partition(".")[0]]
            for depth in range(1, len(parts)):
                if f"{'/'.join(parts[:depth])}/__init__.py" in archive.files:
                    del parts[depth:]
                    break
            yield ".".join(parts).removesuffix(".__init__")
