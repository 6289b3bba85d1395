"""What someone with no token can make the server hold."""

import socket
import ssl
import threading
from contextlib import ExitStack, suppress

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from frontier.server import connections, strangers
from frontier.server.web import listener
from frontier.wire.invite import Address
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import Client
from tests.harness import PATIENCE, Grid, eventually, need
from tests.server.raw import RawClient, refused

HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


@pytest.fixture
def connect():
    """Gives a connection to one of the test's own ports, taken as far as the stage."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    tls.set_alpn_protocols(["h2"])
    with ExitStack() as stack:

        def make(address, stage="tcp"):
            connection = stack.enter_context(socket.create_connection(address, PATIENCE))
            if stage in ("tls", "http2"):
                connection = stack.enter_context(tls.wrap_socket(connection))
            if stage == "http2":
                connection.sendall(HTTP2_GREETING)
                assert connection.recv(1)
            if stage == "nonsense":
                connection.sendall(b"nonsense" * 10)
            return connection

        yield make


def read_until_closed(connection):
    with suppress(ConnectionError, ssl.SSLError):
        while connection.recv(4096):
            pass


def attempt(connect, address, stage):
    with suppress(ConnectionError, ssl.SSLError):
        return connect(address, stage)


def test_grpc_takes_only_so_many_connections_and_serves_those(start_server, connect, monkeypatch):
    monkeypatch.setattr(connections, "MAX_GRPC", 3)
    invite = start_server()
    alice = RawClient(invite.url)
    with alice.channel:
        job_id = alice.submit()
        held = [eventually(lambda: attempt(connect, invite.address, "http2")) for _ in range(2)]
        assert not attempt(connect, invite.address, "http2")
        assert alice.indexes(job_id) == [0]
        held[0].close()
        eventually(lambda: attempt(connect, invite.address, "http2"))


@pytest.mark.parametrize("stage", ["tcp", "nonsense", "tls", "http2"])
def test_a_connection_that_asks_nothing_loses_its_place(start_server, connect, monkeypatch, stage):
    monkeypatch.setattr(connections, "MAX_GRPC", 1)
    monkeypatch.setattr(connections, "_HANDSHAKE_MS", 500)
    monkeypatch.setattr(connections, "_IDLE_MS", 300)
    address = start_server().address
    silent = connect(address, stage)
    read_until_closed(silent)
    eventually(lambda: attempt(connect, address, "http2"))


@pytest.mark.parametrize("stage", ["tcp", "nonsense", "tls", "http2"])
def test_a_connection_that_hangs_up_frees_its_place(start_server, connect, monkeypatch, stage):
    monkeypatch.setattr(connections, "MAX_GRPC", 1)
    address = start_server().address
    connect(address, stage).close()
    eventually(lambda: attempt(connect, address, "http2"))


def test_idle_clients_and_quiet_streams_go_on(start_server, monkeypatch):
    monkeypatch.setattr(connections, "_IDLE_MS", 200)
    url, states = start_server().url, []
    watching, idle = RawClient(url), RawClient(url)
    with watching.channel, idle.channel, Client(url) as client:
        job_id = watching.submit()
        stream = watching.watch(job_id)
        next(stream)
        (job,) = client.jobs()
        idle.channel.subscribe(states.append, try_to_connect=True)
        ready, rested = grpc.ChannelConnectivity.READY, grpc.ChannelConnectivity.IDLE
        eventually(lambda: ready in states and states[-1] is rested)
        idle.channel.unsubscribe(states.append)
        job.cancel()
        assert any(
            status.state == pb.STATE_CANCELED
            for response in stream
            for update in response.updates
            for status in update.statuses
        )


@pytest.mark.parametrize("secure", [False, True])
def test_http_takes_only_so_many_connections(start_server, connect, monkeypatch, secure):
    monkeypatch.setattr(connections, "MAX_HTTP", 2)
    monkeypatch.setattr(listener, "needs_tls", lambda _: secure)
    urls = []
    start_server(http=Address("127.0.0.1", 0), on_http=urls.append)
    address = "127.0.0.1", int(urls[0].rpartition(":")[2])
    held = [connect(address) for _ in range(2)]
    surplus = connect(address)
    surplus.settimeout(20)  # Less than a handshake or a request may take.
    assert surplus.recv(1) == b""

    def answered():
        with suppress(OSError):
            connection = connect(address, "tls" if secure else "tcp")
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            return connection.recv(12) == b"HTTP/1.1 200"

    held[0].close()
    eventually(answered)


def test_a_crowd_of_connections_leaves_descriptors_for_files(tmp_path, connect):
    need("prlimit")
    with Grid(tmp_path, server_prefix=["prlimit", "--nofile=200"]) as grid:
        alice = RawClient(grid.invite("client", "alice"))
        with alice.channel:
            alice.submit()
            crowd = [connect(alice.invite.address) for _ in range(250)]
            crowd[-1].settimeout(10)  # Less than a handshake may take.
            read_until_closed(crowd[-1])
            assert alice.download(alice.upload(b"data")) == b"data"


@pytest.fixture
def never_ask(alice):
    """Opens a call and sends no request."""
    over = threading.Event()
    yield lambda method, **options: alice.channel.stream_unary(method).future(
        iter(over.wait, True), timeout=PATIENCE, **options
    )
    over.set()


def test_a_strangers_call_is_refused_before_its_request_comes(alice, never_ask):
    method = "/frontier.v1.ClientService/Submit"
    members = never_ask(method, metadata=alice.invite.metadata)
    for metadata in [(), [("authorization", "Bearer guess")]]:
        with refused("UNAUTHENTICATED", "does not know this invite"):
            never_ask(method, metadata=metadata).result()
    assert not members.done()


def test_open_health_calls_give_way_to_new_ones(alice, never_ask):
    health, request = health_pb2_grpc.HealthStub(alice.channel), health_pb2.HealthCheckRequest()
    serving = health_pb2.HealthCheckResponse.SERVING
    oldest = health.Watch(request, timeout=PATIENCE)
    assert next(oldest).status == serving
    calls = [
        never_ask("/grpc.health.v1.Health/Check") for _ in range(strangers.MAX_HEALTH_CALLS + 5)
    ]
    with refused("UNAVAILABLE", "Too many health checks"):
        next(oldest)
    eventually(lambda: sum(each.done() for each in calls) == 5)
    assert health.Check(request, timeout=PATIENCE).status == serving
