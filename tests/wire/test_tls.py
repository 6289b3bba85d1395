import socket
import ssl
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography import x509

from frontier.server import authority
from frontier.wire import channels, tls
from frontier.wire.invite import Address, Invite
from frontier.wire.v1 import client_pb2, client_pb2_grpc
from frontier_sdk import Client, ServerUnavailable


@pytest.fixture
def set_servers_clock(monkeypatch):
    def shift(days):
        monkeypatch.setattr(authority, "_today", lambda: datetime.now(UTC) + timedelta(days))

    return shift


def identify(invite, trusted):
    with channels.open_channel(tls.Found(invite.address, trusted)) as channel:
        stub = client_pb2_grpc.ClientServiceStub(channel)
        return stub.Identify(client_pb2.IdentifyRequest(), metadata=invite.metadata).owner


def expiry(invite):
    pem = ssl.get_server_certificate(invite.address)
    return x509.load_pem_x509_certificate(pem.encode()).not_valid_after_utc


def test_a_wrong_pin_says_tls(start_server):
    invite = start_server()
    Client(invite.url).close()
    with pytest.raises(ServerUnavailable, match=r"TLS .* does not match the invite's pin"):
        Client(replace(invite, pin="0" * 64).url)


def test_showing_the_pinned_certificate_without_its_key_is_not_enough(
    start_server, monkeypatch, tmp_path
):
    real = authority.Authority.load_or_create(tmp_path / "real.pem")
    _, chain = real.issue(datetime.now(UTC))
    public = chain[chain.rindex(b"-----BEGIN") :]
    issue = authority.Authority.issue

    def with_borrowed_root(self, now):
        key, own = issue(self, now)
        return key, own + public

    monkeypatch.setattr(authority.Authority, "issue", with_borrowed_root)
    impostor = start_server()
    assert identify(impostor, tls.find_server(impostor).authority) == "alice"
    with pytest.raises(tls.Untrusted):
        tls.find_server(replace(impostor, pin=real.pin))
    with pytest.raises(grpc.RpcError):
        identify(impostor, public)


@pytest.mark.parametrize("days", [-400, 400])
def test_a_certificate_out_of_date_says_tls(start_server, set_servers_clock, days):
    set_servers_clock(days)
    with pytest.raises(ServerUnavailable, match=r"TLS .* is valid from .* Check the clocks"):
        Client(start_server().url)


def test_a_running_server_renews_its_certificate(start_server, set_servers_clock):
    set_servers_clock(-300)
    invite = start_server()
    trusted, first = tls.find_server(invite).authority, expiry(invite)
    set_servers_clock(-290)
    assert expiry(invite) == first
    set_servers_clock(0)
    assert (expiry(invite) - first).days == 300
    assert identify(invite, trusted) == "alice"  # A client from before goes on working.


def test_a_server_that_is_down_and_one_that_speaks_no_tls_are_told_apart():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        url = Invite(Address(*listener.getsockname()), "token", "0" * 64).url
        with pytest.raises(ServerUnavailable, match="Cannot reach"):
            Client(url)
        listener.listen()
        heard = []

        def answer_as_a_web_server():
            with listener.accept()[0] as connection:
                heard.append(connection.recv(65536))
                connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer_as_a_web_server, daemon=True).start()
        with pytest.raises(ServerUnavailable, match=r"TLS with .* failed"):
            Client(url)
    assert b"token" not in heard[0]
