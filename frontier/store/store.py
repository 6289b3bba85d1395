"""The parts of the store, together."""

from __future__ import annotations

from frontier.scheduler.decisions import Changes
from frontier.scheduler.model import Job
from frontier.store.database import Database
from frontier.store.element_files import ElementFiles
from frontier.store.elements import Elements
from frontier.store.history import History
from frontier.store.jobs import Jobs
from frontier.store.tasks import Tasks


class Store:
    def __init__(self, database: Database, files: ElementFiles) -> None:
        self.database = database
        self.jobs = Jobs(database)
        self.tasks = Tasks(database)
        self.history = History(database)
        self.elements = Elements(database, files)

    def save(self, changes: Changes) -> None:
        """Call inside a transaction, once for each `Changes`."""
        self.tasks.save(changes.tasks)
        self.history.save(changes.attempts)
        self.elements.follow(changes.tasks, changes.attempts)
        for ended in changes.backlogs:
            self.tasks.end_backlog(ended)

    def unfinished_jobs(self) -> list[Job]:
        return self.tasks.unfinished(self.jobs)
