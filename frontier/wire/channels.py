"""gRPC settings for both ends, side by side so that they agree."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import grpc

from frontier.task.limits import MIB
from frontier.wire.tls import SERVER_NAME, Found

_T = TypeVar("_T")
_Options = list[tuple[str, int | str]]

KEEPALIVE_MS = 10_000

_PING_TIMEOUT_MS = 20_000
_IMPATIENT_MS = 3_000, 7_000
"""In their place where there is another server to turn to, should this one freeze."""

BATCH_BYTES = MIB
"""A batch closes at this size. With its last item it stays under gRPC's limit of 4 MB."""


BATCH_TASKS = 1000
"""The most tasks in one submission."""

MAX_PRECONDITIONS = 10_000


def _shared_options(impatient: bool = False) -> _Options:
    interval, timeout = _IMPATIENT_MS if impatient else (KEEPALIVE_MS, _PING_TIMEOUT_MS)
    return [
        ("grpc.keepalive_time_ms", interval),
        ("grpc.keepalive_timeout_ms", timeout),
        ("grpc.http2.ping_timeout_ms", timeout),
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
        ("grpc.http2.min_ping_interval_without_data_ms", min(KEEPALIVE_MS, *_IMPATIENT_MS) // 2),
        # Otherwise a second server would silently share the port.
        ("grpc.so_reuseport", 0),
    ]


def _client_options(impatient: bool) -> _Options:
    return [
        *_shared_options(impatient),
        ("grpc.ssl_target_name_override", SERVER_NAME),
        ("grpc.enable_http_proxy", 0),
        ("grpc.enable_retries", 0),
        ("grpc.service_config_disable_resolution", 1),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # Despite its name, how long a connection may take to open.
        ("grpc.min_reconnect_backoff_ms", _IMPATIENT_MS[1] if impatient else _PING_TIMEOUT_MS),
    ]


def open_channel(server: Found, impatient: bool = False) -> grpc.Channel:
    credentials = grpc.ssl_channel_credentials(server.authority)
    return grpc.secure_channel(f"dns:///{server.address}", credentials, _client_options(impatient))


def open_async_channel(server: Found, impatient: bool = False) -> grpc.aio.Channel:
    credentials, options = (
        grpc.ssl_channel_credentials(server.authority),
        _client_options(impatient),
    )
    return grpc.aio.secure_channel(f"dns:///{server.address}", credentials, options)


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
