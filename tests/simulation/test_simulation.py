import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from frontier.scheduler import endings, independence, stalls
from frontier.scheduler.core import Scheduler
from frontier.store import records
from tests.simulation.machines import LIES
from tests.simulation.world import simulate

SEEDS = range(300)

MUST_HAPPEN = (
    *LIES,
    *("graceful leave", "crash", "reboot", "partition", "hang", "restart", "failed commit"),
    *("late report", "repeated report", "foreign report"),
    *("cancel", "remove", "provider_expelled", "quarantine_lifted", "settings_changed"),
    *("tie-breaker", "comparison", "backup", "revival", "untangling", "quarantine"),
    *("more memory", "change of owner", "accepted on trust", "liar withstood", "left waiting"),
    *(f"stopped: {why}" for why in ("deadline", "drained", "requested", "timeout", "quarantined")),
    *(f"task {how}" for how in ("completed", "canceled", "exception", "crashed", "timed_out")),
    *(f"task {how}" for how in ("out_of_memory", "expired", "no_quorum", "precondition")),
)


@pytest.fixture(scope="module")
def runs():
    return [simulate(seed) for seed in SEEDS]


def test_no_seed_breaks_a_rule(runs):
    for run in runs:
        if run.rule:
            pytest.fail(str(run), pytrace=False)


def test_all_that_is_checked_really_happens(runs):
    counts = sum((run.story.counts for run in runs), Counter())
    assert [kind for kind in MUST_HAPPEN if not counts[kind]] == []


def test_a_seed_replays_exactly_in_any_process(runs):
    run = max(runs, key=lambda each: len(each.story.counts))
    for hash_seed in ("1", "2"):
        printed = subprocess.check_output(
            [sys.executable, "-m", "tests.simulation", "--replay", str(run.seed)],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
            text=True,
        )
        assert printed == f"{run}\n"


def bar_nobody(patch):
    patch.setattr(independence, "barred", lambda replica: independence.NOBODY)


def remember_only_the_last_owner(patch):
    def rely_on(attempt):
        attempt.relied_on, attempt.replica.owners = True, frozenset({attempt.owner})

    patch.setattr(independence, "rely_on", rely_on)


def take_late_reports_for_the_next_attempt(patch):
    fenced = Scheduler.provider_reported

    def provider_reported(self, provider_id, reports=()):
        for report in reports:
            task_id = report.attempt_id.rpartition("-")[0]
            heirs = [each for each in self.grid.attempts if each.startswith(f"{task_id}-")]
            if heirs and report.attempt_id not in heirs:
                return endings.take_report(self.grid, self.grid.attempts[heirs[0]], report)
        return fenced(self, provider_id, reports)

    patch.setattr(Scheduler, "provider_reported", provider_reported)


def ignore_sequence_numbers(patch):
    take_report = endings.take_report
    patch.setattr(
        endings, "take_report", lambda *to: take_report(*to[:2], to[2]._replace(sequence=0))
    )


def let_any_two_results_agree(patch):
    patch.setattr("frontier.scheduler.voting.agree", lambda *_: True)


def leave_a_field_out_of_the_store(patch):
    fields = [name for name in records._REPLICA_FIELDS if name != "retries"]
    patch.setattr(records, "_REPLICA_FIELDS", fields)


def never_untangle(patch):
    patch.setattr(stalls, "UNTANGLE_SECONDS", float("inf"))


@pytest.mark.parametrize(
    ("sabotage", "rule"),
    [
        (bar_nobody, "independence"),
        (remember_only_the_last_owner, "independence"),
        (take_late_reports_for_the_next_attempt, "fencing"),
        (ignore_sequence_numbers, "fencing"),
        (let_any_two_results_agree, "independence"),
        (leave_a_field_out_of_the_store, "stored"),
        (never_untangle, "liveness"),
    ],
)
def test_a_fault_is_caught_and_its_seed_told(monkeypatch, sabotage, rule):
    sabotage(monkeypatch)
    caught = next((run for run in map(simulate, SEEDS) if run.rule == rule), None)
    assert caught
    assert f"--replay {caught.seed}" in str(caught)
    monkeypatch.undo()
    assert simulate(caught.seed).rule is None
