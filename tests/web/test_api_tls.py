"""Off loopback the API is TLS only. The listener here is on loopback, and told that it is not."""

import asyncio
import socket
import ssl
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import pytest
from starlette.applications import Starlette

from frontier.server.authority import Authority
from frontier.server.web import listener
from frontier.wire.invite import Address
from tests.harness import PATIENCE

ANY_PORT = Address("127.0.0.1", 0)


@pytest.fixture
def authority(tmp_path):
    return Authority.load_or_create(tmp_path / "authority.pem")


async def serve_and_check(served, check):
    serving = asyncio.create_task(served.serve(Starlette()))
    try:
        await asyncio.to_thread(check, served)
    finally:
        serving.cancel()
        await asyncio.wait([serving])


def test_a_request_that_never_ends_is_cut_off(authority, tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "_REQUEST_SECONDS", 0.1)

    def check(served):
        address = Address.parse(served.site.url.removeprefix("http://"))
        with socket.create_connection(address, PATIENCE) as slow, suppress(ConnectionError):
            slow.sendall(b"GET / HTTP/1.1\r\n")
            assert slow.recv(1) == b""

    with closing(listener.Listener(ANY_PORT, None, authority, tmp_path)) as served:
        asyncio.run(serve_and_check(served, check))


def test_only_loopback_goes_without_tls():
    assert not any(map(listener.needs_tls, ["127.0.0.1", "127.8.0.1", "::1"]))
    assert all(map(listener.needs_tls, ["0.0.0.0", "::", "192.0.2.1", "2001:db8::1"]))


def test_links_name_the_advertised_host_and_never_every_interface():
    assert listener.hosts_of("192.0.2.1", "Grid.example") == ["grid.example", "192.0.2.1"]
    assert listener.hosts_of("0.0.0.0", None)[0] == socket.gethostname().lower()


def test_a_taken_port_is_explained(authority, tmp_path):
    with socket.create_server(ANY_PORT) as taken, pytest.raises(OSError, match="with --http"):
        listener.Listener(Address(*taken.getsockname()), None, authority, tmp_path)


def test_the_certificate_names_the_host_is_renewed_and_vouches_for_no_other(
    authority, tmp_path, monkeypatch
):
    monkeypatch.setattr(listener, "needs_tls", lambda _: True)
    now = datetime.now(UTC)

    def fetch(url, root=None, host=None):
        """The start of the answer, and when the certificate ends."""
        port = int(url.rpartition(":")[2])
        connection = socket.create_connection(("127.0.0.1", port))
        if root:
            context = ssl.create_default_context(cadata=root.decode())
            context.verify_flags |= ssl.VERIFY_X509_STRICT
            connection = context.wrap_socket(connection, server_hostname=host)
        with connection, suppress(ConnectionResetError):
            ends = root and ssl.cert_time_to_seconds(connection.getpeercert()["notAfter"])
            connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
            return connection.recv(5), ends
        return b"", None

    def check(served):
        url, root = served.site
        assert url.startswith("https://grid.example:")
        answer, ends = fetch(url, root, "grid.example")
        assert answer == fetch(url, root, "127.0.0.1")[0] == b"HTTP/"
        assert fetch(url)[0] != b"HTTP/"
        with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
            fetch(url, root, "other.example")
        for hosts in (["other.example", "127.0.0.1"], ["grid.example"], ["127.0.0.1"]):
            with pytest.raises(ssl.SSLCertVerificationError, match="permitted subtree"):
                fetch(url, authority.root_for(hosts, now), "grid.example")

        served.renew(now + timedelta(days=29))
        assert fetch(url, root, "grid.example")[1] == ends
        served.renew(now + timedelta(days=31))
        assert fetch(url, root, "grid.example")[1] > ends + 30 * 86_400

    with closing(listener.Listener(ANY_PORT, "grid.example", authority, tmp_path)) as served:
        asyncio.run(serve_and_check(served, check))
    assert [path.name for path in tmp_path.iterdir()] == ["authority.pem"]
