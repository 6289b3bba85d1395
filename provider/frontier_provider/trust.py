"""What a provider that lists keys checks before it runs an assignment.

The signature covers a digest, and the cache gives out only files that have their digest.
"""

from __future__ import annotations

import asyncio
from functools import lru_cache
from pathlib import Path

from frontier.task.bundle import Bundle, BundleError
from frontier.task.limits import MAX_CODE_BYTES
from frontier.wire.signing import is_signed
from frontier.wire.v1 import common_pb2, provider_pb2

_PROGRAM_MAGICS = (b"\0asm", b"FRPG")
_REMEMBERED = 256


class Distrusted(PermissionError):
    pass


def check_signature(assignment: provider_pb2.Assignment, trusted_keys: frozenset[str]) -> None:
    signature = assignment.signature
    if not signature.key:
        raise Distrusted("The code is not signed, and this provider accepts only listed keys.")
    if signature.key not in trusted_keys:
        raise Distrusted("The code is signed with a key that this provider does not list.")
    if not _verifies(assignment.code.digest, signature.key, signature.proof):
        raise Distrusted("The signature is not that key's on this code.")
    if assignment.code.size > MAX_CODE_BYTES:
        raise Distrusted("The code is said to be larger than any that a client can sign.")


async def check_class(code: Path, task_class: str) -> None:
    """The class's name is not signed, and loading it imports whichever module it names."""
    modules = await asyncio.to_thread(_modules_in, code)
    if modules is not None and task_class.partition(":")[0] not in modules:
        raise Distrusted(
            "The task's class is not part of the signed code, and this provider accepts nothing "
            "else. Submit a subclass of it that is defined in your own module."
        )


@lru_cache(_REMEMBERED)
def _verifies(digest: str, key: str, proof: bytes) -> bool:
    return is_signed(digest, common_pb2.Signature(key=key, proof=proof))


@lru_cache(_REMEMBERED)
def _modules_in(code: Path) -> frozenset[str] | None:
    """None for a program of either kind: its host imports nothing. The path names the content."""
    data = code.read_bytes()
    if data.startswith(_PROGRAM_MAGICS):
        return None
    try:
        return frozenset(Bundle.from_bytes(data).modules)
    except BundleError as error:
        raise Distrusted(f"The signed code cannot be read: {error}.") from None
