"""The part of `frontier pilot` that stays, and keeps pilots coming while there is work."""

from __future__ import annotations

import json
import logging
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import typer
from psij import Job

from frontier.disk import clear_away, make_private_folder
from frontier_provider.shift import Reason
from frontier_sdk import FrontierError
from frontier_sdk.cli._exits import Exit, plain_endings
from frontier_sdk.cli._pilot.batch import Batch, Refused
from frontier_sdk.cli._pilot.papers import Orders, Papers, Report
from frontier_sdk.cli._pilot.plan import Plan
from frontier_sdk.cli._pilot.roster import Roster, Vacancy, went_well
from frontier_sdk.cli._service import log_to_stderr

_LOOK_SECONDS = 0.1

_log = logging.getLogger(__name__)


@dataclass
class _Pilot:
    number: int
    vacancy: Vacancy
    job: Job
    submitted_at: float
    withdrawn: bool = False


class Keeper:
    def __init__(self, plan: Plan, orders: Orders, papers: Papers, signals: list[int]) -> None:
        """`signals` grows by each that the process gets."""
        self._plan, self._orders, self._papers, self._signals = plan, orders, papers, signals
        self._batch = Batch(plan, orders, papers)
        self._roster = Roster(
            min(plan.pilots, plan.total or plan.pilots), orders.flags["slots"], plan.retries
        )
        self._out: list[_Pilot] = []
        self._submitted = 0
        self._last_failure = ""

    def run(self) -> Exit:
        try:
            self._papers.give_orders(self._orders)
            return self._keep()
        finally:
            self._recall()

    def _keep(self) -> Exit:
        while not self._signals:
            for pilot in [each for each in self._out if each.job.status.final]:
                self._out.remove(pilot)
                self._debrief(pilot)
            if self._roster.over:
                if self._roster.gave_up:
                    raise FrontierError(f"Pilots keep failing. The last: {self._last_failure}")
                _log.info("No work is left for pilots.")
                return Exit.OK
            spent = self._submitted == self._plan.total
            if spent and not self._out:
                _log.info("Work may be left, but --total allows no more pilots.")
                return Exit.UNFINISHED
            if not spent and (vacancy := self._roster.take(time.time())):
                self._submit(vacancy)
            else:
                time.sleep(_LOOK_SECONDS)
        return Exit.INTERRUPTED

    def _submit(self, vacancy: Vacancy) -> None:
        number, now = self._submitted + 1, time.time()
        try:
            job = self._batch.submit(number)
        except Refused as refusal:
            why = f"{self._plan.executor} refused it: {refusal}"
            if not (self._submitted or self._signals):  # More likely a wrong flag than an outage.
                raise FrontierError(f"Cannot submit a pilot. {why}") from None
            return self._fail("A pilot", vacancy, None, why)
        self._submitted = number
        self._out.append(_Pilot(number, vacancy, job, now))
        _log.info("Pilot %d is job %s.", number, job.native_id or "pending")
        return None

    def _debrief(self, pilot: _Pilot) -> None:
        name, report = f"Pilot {pilot.number}", self._clear_up_after(pilot)
        if report and report.hopeless:
            raise FrontierError(f"{name} was turned away. {report.error}")
        if report and went_well(report):
            _log.info("%s %s.", name, _describe(report))
            self._roster.ended(report)
            if report.reason == Reason.NO_WORK and report.ended_at:
                self._withdraw(before=report.ended_at - self._orders.idle_seconds)
        elif pilot.withdrawn:
            self._roster.withdrawn()
        elif not self._signals:  # Ctrl-C reaches local pilots too.
            self._fail(name, pilot.vacancy, report, self._cause(pilot, report))

    def _withdraw(self, before: float) -> None:
        """Cancel those that still wait. A later one may be due to take work handed back since."""
        for pilot in self._out:
            waits = not (pilot.withdrawn or self._papers.report(pilot.number))
            if waits and pilot.submitted_at < before:
                _log.info("Pilot %d is no longer needed.", pilot.number)
                pilot.withdrawn = True
                self._batch.cancel(pilot.job)

    def _fail(self, name: str, vacancy: Vacancy, report: Report | None, why: str) -> None:
        self._last_failure = why
        wait = self._roster.failed(vacancy, report, time.time())
        sequel = "is not replaced" if wait is None else f"is replaced in {wait:g} s"
        _log.warning("%s failed, and %s. %s", name, sequel, why)

    def _cause(self, pilot: _Pilot, report: Report | None) -> str:
        if report and report.reason == Reason.NO_SERVER:
            return f"Its node must be able to reach the server. {report.error}"
        if report and report.error:
            return report.error
        if report and report.reason == Reason.TIME_UP:
            return "Its time was up before it could work. Give a longer --wall-time."
        if report and report.reason == Reason.STOPPED:
            return "It was stopped before it had any work."
        status = pilot.job.status
        ending = f"Its job ended as {str(status.state).lower()}"
        ending += f" with code {status.exit_code}." if status.exit_code else "."
        words = self._papers.last_words(pilot.number)
        hint = f"Its log ends:\n{words}" if words else ""
        if not (report or words):
            hint = f"Nodes must see {self._plan.work_dir} (--work-dir) and {sys.executable}."
        return " ".join(filter(None, [ending, (status.message or "").strip(), hint]))

    def _clear_up_after(self, pilot: _Pilot) -> Report | None:
        report = self._papers.report(pilot.number)
        if report and report.data_dir:  # It was killed. This helps if the disk is shared.
            clear_away(Path(report.data_dir))
        return report

    def _recall(self) -> None:
        self._papers.withdraw_orders()  # A pilot that starts after all finds nothing to do.
        if self._out:
            _log.info("Cancelling the pilots. Those that run hand their work back.")
        for pilot in self._out:
            self._batch.cancel(pilot.job)
        deadline, heard = time.monotonic() + self._orders.margin_seconds, len(self._signals)
        for pilot in self._out:
            while not pilot.job.status.final:
                if time.monotonic() > deadline or len(self._signals) > heard:
                    return
                time.sleep(_LOOK_SECONDS)
            self._clear_up_after(pilot)


def _describe(report: Report) -> str:
    tally = f"tasks started: {report.runs:,}, handed back: {report.interrupted:,}"
    if report.reason == Reason.NO_WORK:
        return f"left for lack of work ({tally})"
    return f"{'used up its time' if report.reason == Reason.TIME_UP else 'was stopped'} ({tally})"


def keep(plan: Plan, orders: Orders) -> Exit:
    log_to_stderr()
    signals: list[int] = []
    for each in (signal.Signals[name] for name in ("SIGINT", "SIGTERM", "SIGHUP")):
        if signal.getsignal(each) != signal.SIG_IGN:  # As under nohup.
            signal.signal(each, lambda number, _: signals.append(number))
    try:
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=make_private_folder(Path(plan.work_dir))))
    except OSError as error:
        raise FrontierError(
            f"Cannot use {plan.work_dir}: {error.strerror}. Give another --work-dir."
        ) from None
    try:
        _log.info("The pilots' logs are in %s until this command ends.", folder)
        return Keeper(plan, orders, Papers(folder), signals).run()
    finally:
        clear_away(folder)


def main() -> None:
    with open(int(sys.argv[1])) as file:
        plan, orders = json.load(file)
    try:
        with plain_endings():
            sys.exit(keep(Plan(**plan), Orders(**orders)))
    except typer.Exit as ending:
        sys.exit(int(ending.exit_code))


if __name__ == "__main__":
    main()
