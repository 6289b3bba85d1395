"""What must hold after each step, judged by the simulator's own records.

It never reads `Replica.owners`. Whose word a state rests on is written in the checkpoint itself.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations

from frontier.scheduler.model import Outcome, State
from frontier.store.tasks import Status
from tests.scheduler.invariants import check_bookkeeping
from tests.simulation import mirror, verdicts
from tests.simulation.programs import Lineage, Submission
from tests.simulation.story import Violation


@dataclass(eq=False)
class Facts:
    """What is known to be true of one acknowledged task."""

    job: Submission
    index: int
    status: Status
    row: tuple = ()
    canceled: bool = False
    removed: bool = False
    hands: set = field(default_factory=set)
    """Every owner who was given an attempt."""
    setbacks: set = field(default_factory=set)
    """The outcomes that befell attempts in which no liar had a hand."""
    answers: dict = field(default_factory=dict)
    """By replica number: the owners behind a completed attempt, and its answer."""
    failed_by: defaultdict = field(default_factory=lambda: defaultdict(set))
    """By replica number: the owners on whose machines it has failed."""
    checkpointed: dict = field(default_factory=dict)
    """By replica number: the progress of its committed checkpoint."""
    untangled: bool = False

    def __str__(self):
        return f"{self.job.spec.id}-{self.index}"

    @property
    def open(self):
        return not (self.removed or self.status.state.finished)


class Checker:
    def __init__(self, world):
        self._world, self._story = world, world.story
        self.tasks = {}
        self._owners_behind = {}
        self._ended = set()
        self._sequences = {}
        """By machine and attempt: the highest delivered on the current connection."""
        self._quarantined = set()

    # What clients were told

    def submitted(self, job, indexes):
        self._world.submissions[job.spec.id] = job
        for index in indexes:
            facts = Facts(job, index, Status(index, State.QUEUED, 0.0, None, None, None))
            self.tasks[job.spec.id, index] = facts
            job.tasks.append(facts)

    def canceled(self, job, index):
        for facts in job.tasks:
            facts.canceled |= index in (None, facts.index)

    def removed(self, job, index):
        job.removed = index is None
        for facts in job.tasks:
            facts.removed |= index in (None, facts.index)

    # Within a step

    def greeted(self, machine):
        self._sequences[machine.id] = {}

    def watch_report(self, machine, report, deliver):
        scheduler, heard = self._world.server.scheduler, self._sequences[machine.id]
        attempt = scheduler.attempt(report.attempt_id)
        if attempt is None:
            void = "late report"
        elif attempt.provider_id != machine.id:
            void = "foreign report"
        elif report.sequence <= heard.get(attempt.id, 0):
            void = "repeated report"
        else:
            heard[attempt.id] = report.sequence
            self._story.tell(machine.id, _Said(report))
            return deliver()
        self._story.note(void, machine.id, _Said(report))
        job_id, index, _ = report.attempt_id.split("-")
        before = mirror.picture(scheduler.grid, job_id, int(index))
        deliver()
        if mirror.picture(scheduler.grid, job_id, int(index)) != before:
            raise Violation("fencing", f"a {void} on {report.attempt_id} changed its task")
        return None

    # After a step

    def committed(self, saved_changes, commands):
        for changes in saved_changes:
            for attempt in changes.attempts:
                self._note_attempt(attempt)
            for standing in changes.standings:
                self._note_standing(standing)
        self._check_statuses()
        for orders in commands.orders.values():
            for attempt in orders.start:
                self._check_start(attempt)
        scheduler = self._world.server.scheduler
        try:
            check_bookkeeping(scheduler.grid)
        except AssertionError as error:
            raise Violation("bookkeeping", error) from error
        if scheduler.next_step() <= self._world.now.monotonic:
            raise Violation("bookkeeping", "the keeper would spin")
        self._check_state()

    def restored(self):
        self._check_statuses()
        self._check_state()

    def _check_state(self):
        server = self._world.server
        for job in server.scheduler.grid.jobs.values():
            for task in job.tasks.values():
                self._check_replicas(self.tasks[job.spec.id, task.index], task)
        mirror.check_saved(server.scheduler.grid, server.store.load())

    def _facts_of(self, attempt):
        task = attempt.replica.task
        return self.tasks[task.job.spec.id, task.index]

    def _note_attempt(self, attempt):
        if attempt.ending is None:
            if attempt.id in self._ended:
                self._ended.remove(attempt.id)
                self._story.note("revival", attempt.id)
            return
        outcome, facts = attempt.ending.outcome, self._facts_of(attempt)
        self._ended.add(attempt.id)
        self._story.note(f"ended {outcome.name}", attempt.id)
        if attempt.stop_reason:
            self._story.counts[f"stopped: {attempt.stop_reason}"] += 1
        owners = self._owners_behind.get(attempt.id, {attempt.owner})
        if outcome is Outcome.COMPLETED:
            answer = self._world.values.answer_in(attempt.replica.results)
            facts.answers[attempt.replica.number] = owners, answer
        elif outcome in verdicts.SETBACKS:
            facts.failed_by[attempt.replica.number].add(attempt.owner)
            if owners.isdisjoint(self._world.liars):
                facts.setbacks.add(outcome)

    def _note_standing(self, standing):
        if standing.quarantined and standing.owner not in self._quarantined:
            self._story.note("quarantine", standing.owner)
        (self._quarantined.add if standing.quarantined else self._quarantined.discard)(
            standing.owner
        )

    def _check_start(self, attempt):
        facts, replica = self._facts_of(attempt), attempt.replica
        options, offer = facts.job.spec.options, self._world.machines[attempt.provider_id].offer
        inherited = Lineage.of(replica.checkpoint).owners
        self._story.tell(
            *(attempt.id, "goes to", attempt.provider_id, "as replica", replica.number),
            *("with", attempt.memory_mb, "MB, from", attempt.start_progress, sorted(inherited)),
        )
        counts = self._story.counts
        counts["backup"] += attempt.backup
        counts["tie-breaker"] += replica.number >= max(options.replicas or 0, options.quorum, 2)
        counts["more memory"] += attempt.memory_mb > options.memory_mb
        counts["change of owner"] += bool(inherited - {attempt.owner})
        if attempt.id in self._owners_behind:
            raise Violation("fencing", f"{attempt.id} was handed out twice")
        self._owners_behind[attempt.id] = inherited | {attempt.owner}
        facts.hands.add(attempt.owner)
        if not (offer.tags >= set(options.tags) and offer.memory_mb >= attempt.memory_mb):
            raise Violation("placement", f"{attempt.id} does not fit {offer}")
        if attempt.owner in self._quarantined:
            raise Violation("placement", f"{attempt.id} went to a quarantined owner")
        verdicts.check_may_start(self._world, facts)

    def _check_statuses(self):
        store = self._world.server.store
        sql = "SELECT job_id, task, state, progress, total, results, reason, error FROM tasks"
        rows = {row[:2]: row for row in store.database.rows(sql)}
        finished = []
        for key, facts in self.tasks.items():
            row = rows.pop(key, None)
            if (row is None) != facts.removed:
                raise Violation("durability", f"{facts} is {'still there' if row else 'lost'}")
            if row and row != facts.row:
                facts.row = row
                self._check_change(facts, store.tasks.status(*key))
                if not facts.open:
                    finished.append(facts)
            if facts.canceled and facts.open:
                raise Violation("durability", f"{facts} outlived its cancellation")
        if rows:
            raise Violation("durability", f"{list(rows)} were stored and never acknowledged")
        for facts in finished:
            verdicts.check_ending(self._world, facts)

    def _check_change(self, facts, new):
        old, facts.status = facts.status, new
        if old.state.finished:
            raise Violation("finality", f"{facts} went from {old} to {new}")
        if new.state < old.state or new.progress < old.progress:
            raise Violation("monotony", f"{facts} went back from {old} to {new}")
        checked = facts.job.spec.options.quorum > len(facts.hands & self._world.liars)
        if checked and max(new.progress, new.total or 0) > facts.job.program.length:
            raise Violation("forgery", f"{facts} shows {new.progress} of {new.total}")

    def _check_replicas(self, facts, task):
        behind = {}
        for replica in task.replicas:
            owners = behind.setdefault(replica.number, set())
            owners |= Lineage.of(replica.checkpoint).owners
            if replica.attempt:
                owners.add(replica.attempt.owner)
            if replica.number in facts.answers:
                owners |= facts.answers[replica.number][0]
            # The checkpoints of a twin that is dropped go with it.
            progress = replica.checkpoint.progress if replica.checkpoint else 0.0
            if progress < facts.checkpointed.get(replica.number, 0.0) and not task.backups_made:
                raise Violation("durability", f"{facts} lost replica {replica.number}'s checkpoint")
            facts.checkpointed[replica.number] = progress
        for (one, these), (other, those) in combinations(behind.items(), 2):
            if shared := sorted(these & those):
                raise Violation("independence", f"{shared} are in {facts}'s {one} and {other}")
        if task.strict and not facts.untangled:
            facts.untangled = True
            self._story.note("untangling", facts)
        for number in facts.answers.keys() - behind.keys():
            if not task.strict:
                raise Violation("durability", f"{facts} lost the vote of replica {number}")
            del facts.answers[number]


class _Said:
    def __init__(self, report):
        self._report = report

    def __str__(self):
        report = self._report
        words = [f"on {report.attempt_id} #{report.sequence}: progress {report.progress:g}"]
        if report.checkpoint:
            lineage = report.checkpoint.parameters.decode()
            words.append(f"checkpoint at {report.checkpoint.progress:g} ({lineage})")
        if report.results is not None:
            words.append("interim results" if b"interim" in report.results else "results")
        if report.ending:
            words.append(f"{report.ending.outcome.name} {report.ending.error}".strip())
        return ", ".join(words)
