"""The log of the keeper and of each pilot, which quotes servers and batch systems."""

from __future__ import annotations

import logging

from frontier_sdk.cli._service import _InertFormatter


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_InertFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
