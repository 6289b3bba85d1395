"""Learning to trust a server from the pin in an invite.

gRPC can verify against a certificate but not against a pin. So one bare handshake, over which
nothing is sent, fetches the server's chain; the certificate in it whose key matches the pin becomes
the only root that gRPC trusts. The same handshake tells a TLS fault from a server that is down.
"""

from __future__ import annotations

import hashlib
import queue
import socket
import ssl
import sys
import threading
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from frontier.wire.invite import Address, Invite

SERVER_NAME = "frontier-server"
"""The name in every server's certificate. The pin tells servers apart, so addresses may change."""

HANDSHAKE_SECONDS = 10

_AMONG_SEVERAL_SECONDS = 4
"""Shorter, since while a frozen server is waited for, another may have taken the lead."""


class Unreachable(ConnectionError):
    """Nothing answers at the server's address."""


class Untrusted(ConnectionError):
    """Something answers, but TLS does not show it to be the invite's server."""


def pin_of(key: CertificatePublicKeyTypes) -> str:
    encoded = key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return hashlib.sha256(encoded).hexdigest()


class Found(NamedTuple):
    address: Address
    authority: bytes
    """The pinned authority's certificate, as PEM."""


def find_server(invite: Invite, timeout: float = HANDSHAKE_SECONDS) -> Found:
    """Whichever of the invite's servers first shows that it is one."""
    if not invite.others:
        return Found(invite.address, _fetch_authority(invite.address, invite.pin, timeout))
    timeout = min(timeout, _AMONG_SEVERAL_SECONDS)
    answers: queue.SimpleQueue[Found | Exception] = queue.SimpleQueue()

    def ask(address: Address) -> None:
        try:
            answers.put(Found(address, _fetch_authority(address, invite.pin, timeout)))
        except Exception as error:
            answers.put(error)

    for address in invite.addresses:
        threading.Thread(target=ask, args=[address], daemon=True).start()
    faults = []
    for _ in invite.addresses:
        if isinstance(answer := answers.get(), Found):
            return answer
        faults.append(answer)
    # One address may have passed to a stranger while the grid's leader is only being replaced.
    if all(isinstance(fault, Untrusted) for fault in faults):
        raise faults[0]
    causes = " ".join(sorted(map(str, faults)))
    raise Unreachable(f"No server of the grid answers, so its database may be down. {causes}")


def _fetch_authority(address: Address, pin: str, timeout: float) -> bytes:
    failed = f"TLS with {address} failed"
    chain = _fetch_chain(address, timeout)
    authority = next((c for c in chain[1:] if pin_of(c.public_key()) == pin), None)
    if authority is None or not _issued_by(chain[0], authority):
        raise Untrusted(
            f"{failed}: its certificate does not match the invite's pin. It is another server, or "
            "its data directory was replaced. Ask its operator for a new invite."
        )
    now = datetime.now(UTC)
    for certificate in (chain[0], authority):
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        if not start <= now <= end:
            raise Untrusted(
                f"{failed}: its certificate is valid from {start:%Y-%m-%d} to {end:%Y-%m-%d}, and "
                f"today is {now:%Y-%m-%d} here. Check the clocks of both machines."
            )
    return authority.public_bytes(Encoding.PEM)


def _issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (InvalidSignature, TypeError, ValueError):
        return False
    return True


def _fetch_chain(address: Address, timeout: float) -> list[x509.Certificate]:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    try:
        with (
            socket.create_connection(address, timeout) as connection,
            context.wrap_socket(connection, server_hostname=SERVER_NAME) as secured,
        ):
            if sys.version_info >= (3, 13):
                return [x509.load_der_x509_certificate(c) for c in secured.get_unverified_chain()]
            chain = secured._sslobj.get_unverified_chain() or []  # type: ignore[attr-defined]
            return [x509.load_pem_x509_certificate(c.public_bytes().encode()) for c in chain]
    except ssl.SSLEOFError:
        raise Unreachable(f"The server at {address} hung up. Is it restarting?") from None
    except (ssl.SSLError, ValueError) as error:
        raise Untrusted(
            f"TLS with {address} failed ({error}). Check that a Frontier server has that port."
        ) from None
    except TimeoutError:
        raise Unreachable(
            f"The server at {address} does not answer. Check that it is running and that no "
            "firewall is in the way."
        ) from None
    except OSError as error:
        raise Unreachable(
            f"Cannot reach the server at {address} ({error.strerror or error}). "
            "Check that it is running and that this machine can reach that address."
        ) from None
