"""Which pilots to submit, given how the earlier ones ended. No I/O and no clock.

A provider's invite cannot list jobs, so the pilots are the only evidence of work. A pilot that ran
out of time has a successor, and two if all its slots were taken. One that found no work has none.
One that failed is tried again, later each time, until its line has used up its retries.
"""

from __future__ import annotations

from dataclasses import dataclass

from frontier_provider.shift import Reason
from frontier_sdk.cli._pilot.papers import Report

_SOUND_SECONDS = 300
"""A pilot that was killed after this long did not fail for the same reason as those before it."""


@dataclass(frozen=True)
class Vacancy:
    due: float = 0
    failures: int = 0
    """Of the pilots that came just before, in a row."""


class Roster:
    def __init__(self, pilots: int, slots: int, retries: int) -> None:
        self._pilots, self._slots, self._retries = pilots, slots, retries
        self.vacancies = [Vacancy()] * pilots
        self._out = 0
        self.gave_up = False
        """A line has ended in failure, and no pilot has since found the queue empty."""

    @property
    def over(self) -> bool:
        return not (self._out or self.vacancies)

    def take(self, now: float) -> Vacancy | None:
        """One that is due. Its pilot is out until `ended`, `failed` or `withdrawn`."""
        vacancy = next((each for each in self.vacancies if each.due <= now), None)
        if vacancy:
            self.vacancies.remove(vacancy)
            self._out += 1
        return vacancy

    def withdrawn(self) -> None:
        self._out -= 1

    def ended(self, report: Report) -> None:
        """For a pilot that `went_well`."""
        self._out -= 1
        if report.reason == Reason.NO_WORK:
            self.gave_up = False
            return
        room = self._pilots - self._out - len(self.vacancies)
        self.vacancies += [Vacancy()] * min(room, 2 if report.interrupted >= self._slots else 1)

    def failed(self, vacancy: Vacancy, report: Report | None, now: float) -> float | None:
        """The seconds until the next try, if there is to be one."""
        self._out -= 1
        killed_late = report and not report.ended_at and now - report.started_at > _SOUND_SECONDS
        failures = 0 if killed_late or (report and report.runs) else vacancy.failures
        if failures >= self._retries:
            self.gave_up = True
            return None
        wait = float(min(4**failures, 600))
        self.vacancies.append(Vacancy(now + wait, failures + 1))
        return wait


def went_well(report: Report) -> bool:
    if report.reason in (Reason.TIME_UP, Reason.STOPPED):
        return report.runs > 0
    return report.reason == Reason.NO_WORK
