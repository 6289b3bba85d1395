"""Submit tasks to a Frontier grid, and follow them."""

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
    "Provider",
    "ServerUnavailable",
    "State",
    "Status",
    "TaskCanceled",
    "TaskFailed",
    "TaskHandle",
    "Wasm",
]
