"""Payloads between the wire and the scheduler."""

from __future__ import annotations

from collections.abc import Callable

from frontier.scheduler.model import Element, Payload
from frontier.server.refusal import invalid
from frontier.task.limits import INLINE_BYTES, MAX_VALUE_BYTES, MIB
from frontier.wire.v1 import common_pb2


def read_payload(message: common_pb2.Payload, find: Callable[[str], Element]) -> Payload:
    """`find` vouches for an element, with its true size."""
    if message.HasField("element"):
        element = find(message.element.digest)
        if element.size > MAX_VALUE_BYTES:
            raise invalid(f"A value may take {MAX_VALUE_BYTES // MIB} MiB. Use a data element.")
        return element
    inline = message.inline
    if len(inline) > INLINE_BYTES:
        raise invalid(f"A value over {INLINE_BYTES} bytes must travel as an element.")
    return inline


def write_payload(payload: Payload, message: common_pb2.Payload) -> None:
    if isinstance(payload, bytes):
        message.inline = payload
    else:
        message.element.digest, message.element.size = payload
