"""Acting for the machine's owner: holding the engine to the idle policy, and giving account."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from typing import Any

from frontier_provider.bulletin import Bulletin
from frontier_provider.contributions import Contributions
from frontier_provider.engine import Engine
from frontier_provider.idle.watch import Watch
from frontier_provider.settings import Settings
from frontier_provider.uplink import Uplink

_log = logging.getLogger(__name__)

_BUSY_SECONDS = 0.25
_QUIET_SECONDS = 1.0
"""Between looks at the machine, with and without work in hand."""

_POST_SECONDS = 2
_SAVE_SECONDS = 30


class Steward:
    def __init__(
        self,
        settings: Settings,
        watch: Watch,
        engine: Engine,
        uplink: Uplink,
        contributions: Contributions,
        bulletin: Bulletin,
    ) -> None:
        self._settings, self._watch, self._engine = settings, watch, engine
        self._uplink, self._contributions, self._bulletin = uplink, contributions, bulletin
        self._runs_seen = 0
        self._headline: object = None
        self._post_due = self._save_due = -math.inf

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_BUSY_SECONDS if self._engine.held() else _QUIET_SECONDS)
            await self.look()

    async def look(self) -> None:
        engine, source = self._engine, self._watch.reading.describe()
        worked, self._runs_seen = engine.runs != self._runs_seen, engine.runs
        verdict = await self._watch.look(worked or bool(engine.held()))
        if self._watch.reading.describe() != source:
            _log.info("Idle source: %s.", self._watch.reading.describe())
        if verdict.resting != engine.resting:
            _log.info("%s.", f"Resting: {verdict.resting}" if verdict.resting else "Ready for work")
            engine.rest(verdict.resting)
        if verdict.hand_back:
            engine.stop_all()
        self._give_account()

    def _give_account(self) -> None:
        now, uplink = time.monotonic(), self._uplink
        headline = self._engine.resting, uplink.connected, bool(self._engine.held())
        if headline != self._headline or now >= self._post_due:
            self._headline, self._post_due = headline, now + _POST_SECONDS
            self._bulletin.post(self._news())
        if self._contributions.unsaved and now >= self._save_due:
            self._save_due = now + _SAVE_SECONDS
            asyncio.get_running_loop().run_in_executor(None, self._contributions.save)

    def _news(self) -> dict[str, Any]:
        return {
            "name": self._settings.name,
            "server": str(self._settings.invite.address),
            "connected": self._uplink.connected,
            "trouble": self._uplink.complaint,
            "resting": self._engine.resting,
            "idle_source": self._watch.reading.describe(),
            "tasks": [
                {
                    "attempt": attempt.id,
                    "owner": attempt.assignment.owner,
                    "job": attempt.assignment.job_name or attempt.assignment.job_id,
                    "progress": attempt.progress,
                    "total": attempt.total,
                    "frozen": attempt.frozen,
                }
                for attempt in self._engine.held()
                if attempt.started and not attempt.ending
            ],
            "contributed": self._contributions.as_json(),
        }
