"""/metrics and /healthz. No label holds a user's text, so there is a fixed number of series."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import Response

from frontier.scheduler.model import State
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.web import answers, grid
from frontier.server.web.call import Call
from frontier.server.web.views import Json
from frontier.store.accounts import Role

_PATIENCE_SECONDS = 5
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(eq=False)
class _Snapshot(Collector):
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


async def get_metrics(call: Call) -> Response:
    def read(ledger: Ledger) -> tuple[Json, float]:
        credit = sum(each.credit_seconds for each in ledger.scheduler.grid.standings.values())
        return grid.summary(call.account, ledger), credit

    figures, credit = await call.keeper.call(read)
    tasks = {state.name.lower(): figures["tasks"][state.name.lower()] for state in State}
    finished = CounterMetricFamily(
        "frontier_tasks_finished", "Tasks that have ended since the start.", labels=["state"]
    )
    for state in State:
        if state.finished:
            count = call.throughput.since_start[call.account.scope, state]
            finished.add_metric([state.name.lower()], count)
    metrics = [
        GaugeMetricFamily("frontier_jobs", "Jobs stored.", figures["jobs"]),
        _gauge("frontier_tasks", "Tasks stored.", "state", tasks),
        finished,
    ]
    registry = CollectorRegistry()
    if call.account.role is Role.ADMIN:
        providers = {state: figures["providers"][state] for state in grid.PROVIDER_STATES}
        metrics += [
            _gauge("frontier_providers", "Connected providers.", "state", providers),
            _gauge("frontier_slots", "Slots of connected providers.", "kind", figures["slots"]),
            GaugeMetricFamily("frontier_credit_seconds", "The credit of all owners.", credit),
        ]
        ProcessCollector(registry=registry)
    registry.register(_Snapshot(metrics))
    return answers.respond(generate_latest(registry), _TEXT_FORMAT)


def _gauge(name: str, about: str, label: str, values: Mapping[str, float]) -> Metric:
    gauge = GaugeMetricFamily(name, about, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge


class Health:
    """Anyone may ask, so all who ask at once share one question to the keeper."""

    def __init__(self, keeper: Keeper, patience_seconds: float = _PATIENCE_SECONDS) -> None:
        self._keeper = keeper
        self._patience_seconds = patience_seconds
        self._question: asyncio.Future[object] | None = None

    async def answer(self, _: Request) -> Response:
        if self._question is None or self._question.done():
            self._question = self._keeper.call(lambda ledger: ledger.store.roster.settings())
        question = self._question
        await asyncio.wait([question], timeout=self._patience_seconds)
        if question.done() and not question.exception():
            return answers.as_json({"status": "ok"})
        return answers.as_json({"status": "stalled"}, 503)
