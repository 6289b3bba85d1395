"""What to say when an optional dependency is missing."""

from __future__ import annotations


def needs_extra(what: str, extra: str) -> str:
    """It names a clone's path: whatever PyPI may have under Frontier's name is not Frontier."""
    return f"{what} needs Frontier's extra `{extra}`: pip install 'path/to/frontier[{extra}]'"
