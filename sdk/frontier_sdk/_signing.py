"""The key with which this user signs code, so that volunteers can choose whose code they run."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import appdirs
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from filelock import FileLock

from frontier.disk import make_private_folder, write_atomically
from frontier.wire.signing import sign
from frontier.wire.v1.common_pb2 import Signature
from frontier_sdk._errors import FrontierError

_log = logging.getLogger(__name__)

_MOST_BYTES = 4096
_LOCK_SECONDS = 30
_REMEMBERED = 256


class CannotKeepKey(FrontierError):
    """There is no key yet, and nowhere to store one."""


class Signer:
    """Gets its key when it first signs, so a client that only reads needs none."""

    def __init__(self, get_key: Callable[[], Ed25519PrivateKey]) -> None:
        self._get_key = get_key
        self._key: Ed25519PrivateKey | None = None
        self._lock = threading.Lock()
        self.sign = lru_cache(_REMEMBERED)(self._sign)

    def _sign(self, code_digest: str) -> Signature:
        with self._lock:
            self._key = self._key or self._get_key()
            return sign(self._key, code_digest)


def throwaway_key() -> Ed25519PrivateKey:
    return Ed25519PrivateKey.generate()


def submission_key() -> Ed25519PrivateKey:
    try:
        return user_key()
    except CannotKeepKey as error:
        _log.warning("%s Signing with a temporary key, which no volunteer lists.", error)
        return throwaway_key()


def key_path() -> Path:
    if named := os.environ.get("FRONTIER_KEY"):
        return Path(os.path.expanduser(named))
    return Path(appdirs.user_config_dir("frontier", appauthor=False), "signing-key.pem")


def user_key() -> Ed25519PrivateKey:
    """Made on first use, unless FRONTIER_KEY names it: a slip there must not change who signs."""
    path = key_path()
    if not os.path.lexists(path):
        if os.environ.get("FRONTIER_KEY"):
            raise FrontierError(
                f"FRONTIER_KEY names {path}, which does not exist. Correct it, unset it, or make "
                "a key there with `openssl genpkey -algorithm ed25519 -out FILE`."
            )
        _create(path)
    return _read(path)


def _create(path: Path) -> None:
    pem = throwaway_key().private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    try:
        make_private_folder(path.parent)
        with FileLock(path.with_suffix(".lock"), timeout=_LOCK_SECONDS, mode=0o600):
            if not os.path.lexists(path):
                write_atomically(path, pem)
    except OSError as error:
        raise CannotKeepKey(
            f"Cannot store a signing key in {path.parent} ({error.strerror or error}). "
            "Make that folder writable, or name a key file in FRONTIER_KEY."
        ) from None


def _read(path: Path) -> Ed25519PrivateKey:
    try:
        with open(path, "rb") as file:
            key = serialization.load_pem_private_key(file.read(_MOST_BYTES), password=None)
    except OSError as error:
        raise FrontierError(
            f"Cannot read the signing key {path}: {error.strerror}. Mend that, or name another "
            "file in FRONTIER_KEY."
        ) from None
    except (TypeError, UnsupportedAlgorithm, ValueError):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise FrontierError(
            f"The signing key {path} is damaged, or is not an Ed25519 private key in PEM with no "
            "passphrase. Restore it from a backup, or move it away and give volunteers a new key."
        )
    return key
