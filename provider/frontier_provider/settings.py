"""What a volunteer chooses about their provider."""

from __future__ import annotations

import os
import socket
from dataclasses import dataclass, field
from pathlib import Path

import appdirs

from frontier.task.limits import MIB
from frontier.wire.invite import Invite
from frontier_provider.idle.policy import Policy

RUNTIMES = ("process", "wasm")
"""The preferred first."""

DEFAULT_CACHE_MB = 4096
DEFAULT_GRACE_SECONDS = 5.0


def default_data_dir() -> Path:
    return Path(appdirs.user_data_dir("frontier", appauthor=False), "provider")


def default_runtime_cache() -> Path:
    """Shared by a user's providers, so that the WebAssembly runtime is compiled once."""
    return Path(appdirs.user_cache_dir("frontier", appauthor=False))


def pause_file(data_dir: Path) -> Path:
    """The provider rests for as long as it exists."""
    return data_dir / "paused"


def _half_the_memory_mb() -> int:
    import psutil  # The command line reads these settings, and has no other use for it.

    return psutil.virtual_memory().total // MIB // 2


@dataclass(frozen=True)
class Settings:
    invite: Invite
    data_dir: Path = field(default_factory=default_data_dir)
    name: str = field(default_factory=socket.gethostname)
    slots: int = max(1, (os.cpu_count() or 1) - 1)
    memory_mb: int = field(default_factory=_half_the_memory_mb)
    """For all running tasks together."""
    tags: tuple[str, ...] = ()
    cache_mb: int = DEFAULT_CACHE_MB
    grace_seconds: float = DEFAULT_GRACE_SECONDS
    """How long a task has between `stop()` and being killed."""
    runtimes: tuple[str, ...] = RUNTIMES
    """Those to offer, as far as they work here."""
    trusted_keys: tuple[str, ...] = ()
    """If there are any, only code that one of them signed is run."""
    policy: Policy = field(default_factory=Policy)
    always: bool = False
    """Ignore the idle policy."""
    allow_programs: bool = False
    """Offer the `program` runtime too, whatever `runtimes` says."""
    upload_seconds: float = 20
    """How long after the grace a leaving provider waits for the server to take its work."""
    private_folders: tuple[Path, ...] = ()
    """What no task may read, besides the data directory and the user's home."""
