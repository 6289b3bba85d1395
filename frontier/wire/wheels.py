"""Wheels, to and from their messages."""

from __future__ import annotations

from collections.abc import Iterable

from frontier.wheels.matching import Wheel
from frontier.wire.v1 import common_pb2


def write_wheels(wheels: Iterable[Wheel]) -> list[common_pb2.Wheel]:
    return [common_pb2.Wheel(**wheel._asdict()) for wheel in wheels]


def read_wheels(messages: Iterable[common_pb2.Wheel]) -> tuple[Wheel, ...]:
    return tuple(
        Wheel(each.filename, each.digest, each.size, each.unpacked_size, each.requires_python)
        for each in messages
    )
