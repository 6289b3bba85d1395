"""Saying no to a caller."""

from __future__ import annotations

from grpc import StatusCode

from frontier.store.database import StoreError, StoreLost
from frontier.store.element_files import FilesUnreachable

_MAX_CHARS = 600  # The message travels in a header, percent-encoded, and headers are capped.


class Refusal(Exception):
    """Ends a call with a status. Raised in the keeper only before anything has been changed."""

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message[:_MAX_CHARS])
        self.code = code


def invalid(message: str) -> Refusal:
    return Refusal(StatusCode.INVALID_ARGUMENT, message)


def no_such(kind: str, name: str) -> Refusal:
    """The same for what is absent and what is another's, so as to give nothing away."""
    return Refusal(
        StatusCode.NOT_FOUND,
        f"There is no {kind} {name[:80]!r}: it was removed, is another owner's, or is mistyped.",
    )


def cannot_store(error: StoreError | OSError) -> Refusal:
    """Callers try again by themselves after an outage, but not on a full disk."""
    passing = isinstance(error, StoreLost | FilesUnreachable)
    return Refusal(StatusCode.UNAVAILABLE if passing else StatusCode.RESOURCE_EXHAUSTED, str(error))
