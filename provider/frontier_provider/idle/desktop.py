"""Asking the sensor how long the keyboard and mouse have been idle, without being hung by it."""

from __future__ import annotations

import asyncio
import math
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_SENSOR = Path(__file__).with_name("sensor.py")
_START_SECONDS = 10
_ANSWER_SECONDS = 2
_RETRY_SECONDS = 5


class Reading(NamedTuple):
    idle_seconds: float | None
    """As in `Conditions`."""
    source: str
    """Or, when the idle time is unknown, why."""

    def describe(self) -> str:
        return f"unknown ({self.source})" if self.idle_seconds is None else self.source


class Desktop:
    def __init__(self) -> None:
        self._sensor: subprocess.Popen[bytes] | None = None
        self._thread = ThreadPoolExecutor(1)  # Its own, so that no transfer delays a freeze.
        self._trouble = Reading(None, "")
        self._retry_at = -math.inf

    async def read(self) -> Reading:
        if time.monotonic() < self._retry_at:
            return self._trouble
        try:
            async with asyncio.timeout(_ANSWER_SECONDS if self._sensor else _START_SECONDS):
                self._sensor = self._sensor or _start_sensor()
                loop = asyncio.get_running_loop()
                return await loop.run_in_executor(self._thread, _ask, self._sensor)
        except TimeoutError:
            self._trouble = Reading(None, "the desktop does not answer")
        except (OSError, ValueError):
            self._trouble = Reading(None, "the connection to the desktop broke")
        self.close()
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        return self._trouble

    def close(self) -> None:
        sensor, self._sensor = self._sensor, None
        if sensor:
            with suppress(psutil.Error):
                for helper in psutil.Process(sensor.pid).children(recursive=True):
                    helper.kill()
            sensor.kill()
            self._thread.submit(sensor.communicate)  # After the read that its death ends.


def _start_sensor() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", str(_SENSOR)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the engine.
    )


def _ask(sensor: subprocess.Popen[bytes]) -> Reading:
    assert sensor.stdin
    assert sensor.stdout
    sensor.stdin.write(b"\n")
    answer = b""
    while not answer.endswith(b"\n") and (more := sensor.stdout.read(4096)):
        answer += more
    seconds, source = answer.decode().strip().split(" ", 1)
    return Reading(None if seconds == "unknown" else float(seconds), source)
