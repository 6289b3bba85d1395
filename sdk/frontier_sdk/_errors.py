"""The SDK's exceptions."""

from __future__ import annotations

from frontier.text import inert


class FrontierError(Exception):
    """The base of them all."""


class InvalidSpec(FrontierError, ValueError):
    """The task, its parameters or its options were refused. Nothing was submitted."""


class NotFound(FrontierError, LookupError):
    """There is no such job or task, or it is another owner's."""


class AccessDenied(FrontierError):
    """The invite is unknown, revoked, or for another role."""


class ServerUnavailable(FrontierError, ConnectionError):
    """The server cannot be reached, or TLS with it failed."""


class WaitTimeout(FrontierError, TimeoutError):
    """The wait ran out. The work goes on."""


class TaskCanceled(FrontierError):
    pass


class TaskFailed(FrontierError):
    def __init__(self, task_id: str, reason: str, error: str) -> None:
        super().__init__(task_id, reason, error)
        self.task_id = task_id
        self.reason = reason
        """One word: docs/client.md lists them."""
        self.error = error
        """The traceback or the explanation, as the provider gave it."""

    def __str__(self) -> str:
        return f"Task {self.task_id} failed ({self.reason}):\n{inert(self.error).rstrip()}"
