"""gRPC settings for both ends, side by side so that they agree."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import grpc

from frontier.task.limits import MIB
from frontier.wire.invite import Invite
from frontier.wire.tls import SERVER_NAME

_T = TypeVar("_T")
_Options = list[tuple[str, int | str]]

KEEPALIVE_MS = 10_000

BATCH_BYTES = MIB
"""A batch closes at this size. With its last item it stays under gRPC's limit of 4 MB."""


BATCH_TASKS = 1000
"""The most tasks in one submission."""

MAX_PRECONDITIONS = 10_000


def _shared_options() -> _Options:
    return [
        ("grpc.keepalive_time_ms", KEEPALIVE_MS),
        ("grpc.keepalive_timeout_ms", 20_000),
        ("grpc.http2.ping_timeout_ms", 20_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
        # A fixed window: left to itself, gRPC buffers as much as a fast sender gives it.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", 4 * MIB),
    ]


def server_options() -> _Options:
    return [
        *_shared_options(),
        # gRPC's default closes a connection that pings more often than every five minutes.
        ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 2),
        # Otherwise a second server would silently share the port.
        ("grpc.so_reuseport", 0),
    ]


def _client_options() -> _Options:
    return [
        *_shared_options(),
        ("grpc.ssl_target_name_override", SERVER_NAME),
        ("grpc.enable_http_proxy", 0),
        ("grpc.enable_retries", 0),
        ("grpc.service_config_disable_resolution", 1),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
    ]


def open_channel(invite: Invite, authority: bytes) -> grpc.Channel:
    credentials = grpc.ssl_channel_credentials(authority)
    return grpc.secure_channel(f"dns:///{invite.address}", credentials, _client_options())


def open_async_channel(invite: Invite, authority: bytes) -> grpc.aio.Channel:
    credentials = grpc.ssl_channel_credentials(authority)
    return grpc.aio.secure_channel(f"dns:///{invite.address}", credentials, _client_options())


def batches(items: Iterable[_T], size_of: Callable[[_T], int]) -> Iterator[list[_T]]:
    """Group items, in order, into lists that each fit one message."""
    batch: list[_T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
