"""A gRPC channel that can turn to another server, under the stubs that were made from it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import grpc

from frontier.wire import channels
from frontier.wire.tls import Found


class RoamingChannel(grpc.Channel):
    def __init__(self, server: Found, impatient: bool) -> None:
        self.address = server.address
        self._impatient = impatient
        self._channel = channels.open_channel(server, impatient)
        self._lock = threading.Lock()
        self._closed = False

    def turn_to(self, server: Found) -> None:
        """Calls that still wait for the old server are canceled, and so tried again."""
        with self._lock:
            if self._closed or server.address == self.address:
                return
            old, self._channel = self._channel, channels.open_channel(server, self._impatient)
            self.address = server.address
        old.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._channel.close()

    def unary_unary(self, *method: Any, **how: Any) -> Any:
        return _Method(self, lambda channel: channel.unary_unary(*method, **how))

    def unary_stream(self, *method: Any, **how: Any) -> Any:
        return _Method(self, lambda channel: channel.unary_stream(*method, **how))

    def stream_unary(self, *method: Any, **how: Any) -> Any:
        return _Method(self, lambda channel: channel.stream_unary(*method, **how))

    def stream_stream(self, *method: Any, **how: Any) -> Any:
        return _Method(self, lambda channel: channel.stream_stream(*method, **how))

    def subscribe(self, *callback: Any, **how: Any) -> None:
        self._channel.subscribe(*callback, **how)

    def unsubscribe(self, *callback: Any, **how: Any) -> None:
        self._channel.unsubscribe(*callback, **how)


class _Method:
    def __init__(self, roaming: RoamingChannel, bind: Callable[[grpc.Channel], Any]) -> None:
        self._roaming = roaming
        self._bound = lru_cache(maxsize=1)(bind)

    def __call__(self, request: Any, **options: Any) -> Any:
        return self._start(lambda method: method(request, **options))

    def future(self, request: Any, **options: Any) -> Any:
        return self._start(lambda method: method.future(request, **options))

    def _start(self, call: Callable[[Any], Any]) -> Any:
        while True:
            channel = self._roaming._channel
            try:
                return call(self._bound(channel))
            except ValueError:  # gRPC's word for a closed channel.
                if channel is self._roaming._channel:
                    raise
