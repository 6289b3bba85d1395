"""The parts of the store, together."""

from __future__ import annotations

from collections import Counter

from frontier.scheduler.decisions import Changes, Saved
from frontier.scheduler.model import Job, State
from frontier.store.database import Database
from frontier.store.elements import Elements
from frontier.store.history import History
from frontier.store.jobs import Jobs
from frontier.store.listing import Listing
from frontier.store.preconditions import Preconditions
from frontier.store.roster import Roster
from frontier.store.tasks import Tasks


class Store:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.jobs = Jobs(database)
        self.tasks = Tasks(database)
        self.listing = Listing(database)
        self.history = History(database)
        self.elements = Elements(database)
        self.preconditions = Preconditions(database)
        self.roster = Roster(database)

    def save(self, changes: Changes) -> Counter[tuple[str, State]]:
        """Call inside a transaction, once for each `Changes`. Counts the ended tasks by owner."""
        finished = Counter((t.job.spec.id, t.state) for t in changes.tasks if t.finished)
        if changes.tasks or changes.attempts:
            self.tasks.save(changes.tasks)
            self.history.save(changes.attempts)
            self.elements.follow(changes.tasks, changes.attempts)
        for ended in changes.backlogs:
            self.tasks.end_backlog(ended)
            finished[ended.job_id, ended.state] += ended.backlog.count()
        if changes.outvoted:
            self.history.mark_outvoted(changes.outvoted)
        if changes.awaited or changes.met or changes.doomed:
            self.preconditions.save(changes)
        self.roster.save(changes)
        return self.jobs.count_finished(finished) if finished else finished

    def load(self) -> Saved:
        jobs: dict[str, tuple[int, Job]] = {}

        def job_of(job_id: str) -> Job:
            if job_id not in jobs:
                record = self.jobs.find(job_id)
                assert record is not None
                jobs[job_id] = record.number, Job(record.spec, doom=record.doom)
            return jobs[job_id][1]

        self.tasks.load_unfinished(job_of)
        for job_id, awaited in self.preconditions.unmet():
            job_of(job_id).awaited[awaited] = None
        oldest_first = [job for _, job in sorted(jobs.values())]
        self.elements.load(task for job in oldest_first for task in job.tasks.values())
        roster = self.roster
        return Saved(oldest_first, roster.standings(), roster.providers(), roster.settings())
