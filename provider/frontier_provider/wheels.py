"""Choosing an assignment's wheels, and unpacking them. Nothing in them is run here."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from frontier.task import bundle
from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier.wheels import matching
from frontier.wheels.archive import open_archive
from frontier.wheels.matching import BadWheel, Platform, Wheel
from frontier.wire.v1 import provider_pb2
from frontier.wire.wheels import read_wheels


def advertisement(cache_mb: int) -> provider_pb2.Platform:
    """A job's code shares the cache with its wheels."""
    platform = _platform()._replace(room_bytes=max(0, cache_mb * MIB - MAX_CODE_BYTES))
    return provider_pb2.Platform(**platform._asdict())


def check_listed(assignment: provider_pb2.Assignment, code: Path) -> None:
    """The code's list is the one that is signed, and the server's the one that the owner sent."""
    if read_wheels(assignment.wheels) != _listed_in(code):
        raise BadWheel("the job's wheels are not those that its code lists: submit it again")


def choose(assignment: provider_pb2.Assignment) -> tuple[Wheel, ...]:
    wheels = read_wheels(assignment.wheels)
    if lacking := matching.unmatched(wheels, _platform()):
        # The server would not have sent it, so Python has changed since it was spooled.
        raise OSError(f"No wheel of {', '.join(sorted(lacking))} fits this provider.")
    return matching.choose(wheels, _platform())


def unpack(wheel: Wheel, source: Path, folder: Path) -> Iterator[None]:
    """Fill an empty folder, a step at a time, within the size that the wheel was said to have."""
    with open_archive(source, wheel.filename) as archive:
        if archive.unpacked_size > wheel.unpacked_size:
            raise archive.bad("unpacks to more than its job says")
        for name in archive.files:
            path = folder / name
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with open(path, "xb") as file:
                    for piece in archive.read(name):
                        file.write(piece)
                        yield
            except (FileExistsError, NotADirectoryError):
                raise archive.bad("holds names that differ only in case") from None
            yield


@cache
def _platform() -> Platform:
    return Platform.here(".".join(map(str, sys.version_info[:3])), room_bytes=0)


@lru_cache(256)
def _listed_in(code: Path) -> tuple[Wheel, ...]:
    """The path names the content."""
    with open(code, "rb") as file:
        rows = bundle.wheels_in(file.read(bundle.HEAD_BYTES))
    wheels = tuple(Wheel(*row) for row in rows)
    matching.check(wheels)
    return wheels
