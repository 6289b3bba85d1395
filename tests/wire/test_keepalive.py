"""gRPC pings no faster than about once a second, so these take a few."""

import threading

import pytest

from frontier.wire import channels
from frontier.wire.v1.client_pb2 import Follow, WatchRequest
from tests.harness import PATIENCE
from tests.server.raw import Caller, refused

TOLERANCE = "grpc.http2.min_ping_interval_without_data_ms"
IDLE_SECONDS = 6


@pytest.fixture
def idle_stream(start_server, monkeypatch):
    monkeypatch.setattr(channels, "KEEPALIVE_MS", 100)
    callers = []

    def start():
        callers.append(Caller(start_server().url))
        stream, send = callers[0].open("Watch", WatchRequest(follow=[Follow(id=1)]))
        next(stream)
        ended = threading.Event()
        stream.add_done_callback(lambda _: ended.set())
        return stream, send, ended

    yield start
    callers[0].channel.close()


def test_without_the_servers_setting_pings_close_an_idle_stream(idle_stream, monkeypatch):
    options = [option for option in channels.server_options() if option[0] != TOLERANCE]
    monkeypatch.setattr(channels, "server_options", lambda: options)
    stream, _, ended = idle_stream()
    assert ended.wait(PATIENCE)
    with refused("UNAVAILABLE", "pings"):
        next(stream)


def test_an_idle_stream_survives_its_pings(idle_stream):
    stream, send, ended = idle_stream()
    assert not ended.wait(IDLE_SECONDS)
    send(WatchRequest(follow=[Follow(id=2)]))
    assert next(stream).updates[0].follow_id == 2
