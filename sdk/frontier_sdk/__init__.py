"""Submit tasks to a Frontier grid, and follow them."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from frontier import DataElementID
    from frontier_sdk._admin import Admin
    from frontier_sdk._client import Client
    from frontier_sdk._errors import (
        AccessDenied,
        FrontierError,
        InvalidSpec,
        NotFound,
        ServerUnavailable,
        TaskCanceled,
        TaskFailed,
    )
    from frontier_sdk._handle import TaskHandle
    from frontier_sdk._job import Job
    from frontier_sdk._program import Program
    from frontier_sdk._records import Attempt, Owner, Provider, State, Status
    from frontier_sdk._wasm import Wasm

__all__ = [
    "AccessDenied",
    "Admin",
    "Attempt",
    "Client",
    "DataElementID",
    "FrontierError",
    "InvalidSpec",
    "Job",
    "NotFound",
    "Owner",
    "Program",
    "Provider",
    "ServerUnavailable",
    "State",
    "Status",
    "TaskCanceled",
    "TaskFailed",
    "TaskHandle",
    "Wasm",
]

# The command line lives in this package too, and a provider has no use for the SDK.
_HOMES = {
    "frontier": ("DataElementID",),
    "frontier_sdk._admin": ("Admin",),
    "frontier_sdk._client": ("Client",),
    "frontier_sdk._errors": (
        "AccessDenied",
        "FrontierError",
        "InvalidSpec",
        "NotFound",
        "ServerUnavailable",
        "TaskCanceled",
        "TaskFailed",
    ),
    "frontier_sdk._handle": ("TaskHandle",),
    "frontier_sdk._job": ("Job",),
    "frontier_sdk._program": ("Program",),
    "frontier_sdk._records": ("Attempt", "Owner", "Provider", "State", "Status"),
    "frontier_sdk._wasm": ("Wasm",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = found = getattr(import_module(home), name)
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
