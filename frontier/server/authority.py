"""The server's own certificate authority.

Only its key is stored, and the pin in an invite is that key's hash. Certificates are made afresh at
each start and again long before they expire, so there is never one to renew by hand.
"""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from frontier.disk import write_atomically
from frontier.store.database import StoreError
from frontier.wire.tls import SERVER_NAME, pin_of

VALIDITY = timedelta(days=365)
"""On both sides of the day a certificate is made: volunteers' clocks are often wrong."""

RENEW_AFTER = timedelta(days=30)

_PEM = serialization.Encoding.PEM
_AUTHORITY_NAME = "Frontier grid authority"
_SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)


class Authority:
    def __init__(self, key: ec.EllipticCurvePrivateKey) -> None:
        self._key = key
        self.pin = pin_of(key.public_key())

    @classmethod
    def new(cls) -> Authority:
        return cls(_new_key())

    @classmethod
    def parse(cls, pem: bytes, origin: object) -> Authority:
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (TypeError, ValueError):
            key = None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise StoreError(
                f"{origin} is damaged. Restore it from a backup, or delete it and issue new "
                "invites."
            )
        return cls(key)

    @classmethod
    def load(cls, path: Path) -> Authority:
        return cls.parse(path.read_bytes(), path)

    @classmethod
    def load_or_create(cls, path: Path) -> Authority:
        if not path.exists():
            write_atomically(path, cls.new().pem)
        return cls.load(path)

    @property
    def pem(self) -> bytes:
        """Its secret key."""
        return _pem_of(self._key)

    def issue(self, now: datetime) -> tuple[bytes, bytes]:
        """A server's key and its certificate chain, as PEM."""
        key = _new_key()
        server = self._server(key, [SERVER_NAME], now)
        return _pem_of(key), self._sign(server) + self._sign(self._root(now))

    def issue_for(self, hosts: Sequence[str], now: datetime) -> bytes:
        """A web server's key and its certificate, as one PEM."""
        key = _new_key()
        return _pem_of(key) + self._sign(self._server(key, hosts, now))

    def root_for(self, hosts: Sequence[str], now: datetime) -> bytes:
        """A root for browsers, as PEM. Whoever trusts it trusts the grid for those hosts alone."""
        names = [_general_name(host) for host in hosts]
        domains: list[x509.GeneralName] = [n for n in names if isinstance(n, x509.DNSName)]
        networks = [ipaddress.ip_network(n.value) for n in names if isinstance(n, x509.IPAddress)]
        # A kind of name that is left out would be allowed without limit.
        permitted = [
            *(domains or [x509.DNSName("invalid")]),
            *map(x509.IPAddress, networks or [ipaddress.ip_network("0.0.0.0/32")]),
        ]
        return self._sign(
            self._root(now)
            .add_extension(x509.NameConstraints(permitted, None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        )

    def credentials(self) -> grpc.ServerCredentials:
        issued_at = _today()

        def renewed() -> grpc.ServerCertificateConfiguration | None:
            """gRPC asks before each handshake."""
            nonlocal issued_at
            if abs(_today() - issued_at) < RENEW_AFTER:
                return None
            issued_at = _today()
            return grpc.ssl_server_certificate_configuration([self.issue(issued_at)])

        first = grpc.ssl_server_certificate_configuration([self.issue(issued_at)])
        return grpc.dynamic_ssl_server_credentials(first, renewed)  # type: ignore[arg-type]

    def _server(
        self, key: ec.EllipticCurvePrivateKey, hosts: Sequence[str], now: datetime
    ) -> x509.CertificateBuilder:
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            _certificate(SERVER_NAME, key, now)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.SubjectAlternativeName(map(_general_name, hosts)), critical=False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
            .add_extension(issuer, critical=False)
        )

    def _root(self, now: datetime) -> x509.CertificateBuilder:
        identifier = x509.SubjectKeyIdentifier.from_public_key(self._key.public_key())
        # A client keeps this one for as long as it runs, so it has no end worth the name.
        return (
            _certificate(_AUTHORITY_NAME, self._key, now, VALIDITY * 100)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_SIGNS_CERTIFICATES, critical=True)
            .add_extension(identifier, critical=False)
        )

    def _sign(self, certificate: x509.CertificateBuilder) -> bytes:
        return certificate.sign(self._key, hashes.SHA256()).public_bytes(_PEM)


def _general_name(host: str) -> x509.DNSName | x509.IPAddress:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _today() -> datetime:
    return datetime.now(UTC)


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _pem_of(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _certificate(
    subject: str, key: ec.EllipticCurvePrivateKey, now: datetime, lasts: timedelta = VALIDITY
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer_name=_name(_AUTHORITY_NAME),
        subject_name=_name(subject),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - VALIDITY,
        not_valid_after=now + lasts,
    )
