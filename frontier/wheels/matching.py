"""Which of a job's wheels a provider takes. The scheduler and the provider both decide it here."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from packaging import tags
from packaging.specifiers import SpecifierSet
from packaging.utils import parse_wheel_filename
from packaging.version import Version

from frontier.task.limits import GIB, MAX_UNPACKED_WHEEL_BYTES, MAX_WHEELS

RUNTIME = "process"
"""The only one that imports from wheels."""

_FILENAME = re.compile(r"[\w.!+-]{1,250}\.whl", re.ASCII)
_MAX_DOTS = 24  # Dotted tags multiply.
_MAX_SPECIFIER_CHARS = 200


class BadWheel(ValueError):
    pass


class Wheel(NamedTuple):
    filename: str
    digest: str
    size: int
    unpacked_size: int
    requires_python: str = ""

    @property
    def distribution(self) -> str:
        return parse_name(self.filename).distribution


class Name(NamedTuple):
    distribution: str
    version: Version
    tags: frozenset[tags.Tag]


class Platform(NamedTuple):
    """What a provider can import. Two short lists stand for the thousand tags that they make."""

    python_version: str = ""
    pythons: tuple[str, ...] = ()
    """Each an interpreter and an ABI, such as `cp311-abi3`. Best first."""
    systems: tuple[str, ...] = ()
    """Such as `manylinux_2_28_x86_64`. Best first."""
    room_bytes: int = 0
    """For one job's wheels, packed and unpacked."""

    @classmethod
    def here(cls, python_version: str, room_bytes: int) -> Platform:
        supported = list(tags.sys_tags())
        pythons = dict.fromkeys(f"{tag.interpreter}-{tag.abi}" for tag in supported)
        systems = dict.fromkeys(tag.platform for tag in supported)
        return cls(python_version, tuple(pythons), tuple(systems), room_bytes)


@lru_cache(maxsize=4096)
def parse_name(filename: str) -> Name:
    try:
        if _FILENAME.fullmatch(filename) and filename.count(".") <= _MAX_DOTS:
            distribution, version, _, its_tags = parse_wheel_filename(filename)
            return Name(distribution, version, its_tags)
    except ValueError:
        pass
    raise BadWheel(
        f"{filename[:250]!r} is not named as a wheel is (name-version-python-abi-platform.whl): "
        "give it back the name that it was built with"
    )


def check(wheels: Sequence[Wheel]) -> None:
    """All that follows may be given only wheels that have passed this."""
    check_count(len(wheels))
    claimed: dict[tuple[str, frozenset[tags.Tag]], Wheel] = {}
    for wheel in wheels:
        name = parse_name(wheel.filename)
        if not 0 <= wheel.unpacked_size <= MAX_UNPACKED_WHEEL_BYTES:
            raise BadWheel(
                f"{wheel.filename} unpacks to more than {MAX_UNPACKED_WHEEL_BYTES // GIB} GiB: "
                "send data as data elements"
            )
        if not _is_specifier(wheel.requires_python):
            raise BadWheel(f"{wheel.filename} has a malformed Requires-Python: build it again")
        other = claimed.setdefault((name.distribution, name.tags), wheel)
        if other is not wheel:
            raise BadWheel(
                f"{other.filename} and {wheel.filename} are for the same providers: leave one out"
            )


def check_count(count: int) -> None:
    if count > MAX_WHEELS:
        raise BadWheel(f"a job may have {MAX_WHEELS} wheels, not {count:,}: leave some out")


@lru_cache(maxsize=4096)
def choose(wheels: tuple[Wheel, ...], platform: Platform) -> tuple[Wheel, ...]:
    """The best wheel of each distribution that has one for the platform."""
    ranked = [(rank, wheel) for wheel in wheels if (rank := _rank(wheel, platform))]
    best: dict[str, Wheel] = {}
    for _, wheel in sorted(ranked):
        best.setdefault(wheel.distribution, wheel)
    return tuple(best.values())


def unmatched(wheels: tuple[Wheel, ...], platform: Platform) -> set[str]:
    """The distributions that have no wheel for the platform."""
    matched = {wheel.distribution for wheel in choose(wheels, platform)}
    return {wheel.distribution for wheel in wheels} - matched


def room_needed(wheels: tuple[Wheel, ...], platform: Platform) -> int:
    return sum(wheel.size + wheel.unpacked_size for wheel in choose(wheels, platform))


@lru_cache(maxsize=4096)
def fit(wheels: tuple[Wheel, ...], platform: Platform) -> bool:
    return not unmatched(wheels, platform) and room_needed(wheels, platform) <= platform.room_bytes


def _rank(wheel: Wheel, platform: Platform) -> tuple[bool, int, int] | None:
    """Lower is better, in the order that installers use. None if it does not fit."""
    ranks = [
        (
            tag.platform == "any",
            platform.pythons.index(python),
            platform.systems.index(tag.platform),
        )
        for tag in parse_name(wheel.filename).tags
        if (python := f"{tag.interpreter}-{tag.abi}") in platform.pythons
        and tag.platform in platform.systems
    ]
    if ranks and SpecifierSet(wheel.requires_python).contains(platform.python_version):
        return min(ranks)
    return None


def _is_specifier(text: str) -> bool:
    try:
        SpecifierSet(text[:_MAX_SPECIFIER_CHARS]).contains("3.0.0")
    except ValueError:
        return False
    return len(text) <= _MAX_SPECIFIER_CHARS
