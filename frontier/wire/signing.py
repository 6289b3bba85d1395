"""Signatures on code, with which a volunteer need not take the server's word for who wrote it."""

from __future__ import annotations

import re

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from frontier.wire.v1.common_pb2 import Signature

is_key_name = re.compile(r"ed25519:[0-9a-f]{64}").fullmatch

_PURPOSE = b"frontier code, version 1\0"
"""Signed with the digest, so that a signature made for anything else is worthless here."""


def key_name(key: Ed25519PublicKey) -> str:
    """A public key as people pass it on."""
    return f"ed25519:{key.public_bytes_raw().hex()}"


def sign(key: Ed25519PrivateKey, code_digest: str) -> Signature:
    return Signature(
        key=key_name(key.public_key()), proof=key.sign(_PURPOSE + code_digest.encode())
    )


def is_signed(code_digest: str, signature: Signature) -> bool:
    """Whether the key that the signature names has signed this code."""
    if not is_key_name(signature.key):
        return False
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(signature.key.removeprefix("ed25519:")))
    try:
        key.verify(signature.proof, _PURPOSE + code_digest.encode())
    except InvalidSignature:
        return False
    return True
