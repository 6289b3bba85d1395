"""The server's steps, in the order of `Keeper` and `Ledger`, with no threads and no wire."""

import atexit
import shutil
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from random import Random

from frontier.scheduler.agreement import agree
from frontier.scheduler.core import Impossible, Scheduler
from frontier.scheduler.model import State
from frontier.scheduler.tasks import failed_precondition
from frontier.store.jobs import TaskInput
from frontier.store.sqlite import Sqlite
from frontier.store.store import Store
from frontier.task.codec import EMPTY

LEASE_SECONDS = 60.0

_IN_MEMORY = Path("/dev/shm")


class _CommitFailed(Exception):
    pass


@cache
def _open_store():
    """One for the process: making the tables and compiling the statements outweighs a whole run."""
    folder = Path(tempfile.mkdtemp(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    database = Sqlite(folder / "frontier.db")
    database.migrate()
    for pragma in ("journal_mode = MEMORY", "synchronous = OFF", "locking_mode = EXCLUSIVE"):
        database.rows(f"PRAGMA {pragma}")
    return Store(database)


def empty_store():
    store = _open_store()
    with store.database.transaction():
        for (table,) in store.database.rows("SELECT name FROM sqlite_master WHERE type = 'table'"):
            store.database.run(f"DELETE FROM {table}")
    return store


class Server:
    def __init__(self, world, store):
        self.store = store
        self._world = world
        self._requests = []
        self.restart()

    def restart(self):
        world = self._world
        random = Random(world.random.getrandbits(32))
        self.scheduler = Scheduler(world.now, LEASE_SECONDS, self.store.load(), random)
        self._comparisons = []
        for machine in world.machines.values():
            machine.linked = False

    def ask(self, change, acknowledge=None):
        """Make a change in the next step. `acknowledge` gets its result, if that is committed."""
        self._requests.append((change, acknowledge))

    def step(self, commit_fails):
        """Returns the changes committed and the commands to send, or None."""
        self._compare()
        requests, self._requests = self._requests, []
        self._saved, answers = [], []
        self.scheduler.advance(self._world.now)
        try:
            with self.store.database.transaction():
                for change, acknowledge in requests:
                    with suppress(Impossible):
                        answers.append((acknowledge, change()))
                commands = self.scheduler.decide()
                self._save()
                if commit_fails:
                    raise _CommitFailed
        except _CommitFailed:
            self.restart()
            return None
        for acknowledge, answer in answers:
            if acknowledge:
                acknowledge(answer)
        self._comparisons += commands.compare
        return self._saved, commands

    # Providers

    def greet(self, machine, held):
        def change():
            self._world.checker.greeted(machine)
            self.scheduler.provider_connected(machine.id, machine.owner, machine.offer, held)

        self.ask(change)

    def hear(self, machine, reports):
        def change():
            self.scheduler.provider_reported(machine.id)
            for report in reports:
                deliver = partial(self.scheduler.provider_reported, machine.id, [report])
                self._world.checker.watch_report(machine, report, deliver)

        self.ask(change)

    def leaving(self, machine):
        self.ask(lambda: self.scheduler.provider_leaving(machine.id))

    def part(self, machine):
        self.ask(lambda: self.scheduler.provider_disconnected(machine.id))

    # Clients: call these inside a step.

    def submit(self, submission, count):
        spec, jobs = submission.spec, self.store.jobs
        if stored := jobs.find(spec.id):
            awaited, doom = [], stored.doom
        else:
            awaited, doom = self._read_after(submission.after)
            jobs.create(spec, False, self._world.now.wall)
        indexes = jobs.add_tasks(spec.id, str(len(submission.tasks)), [TaskInput(EMPTY)] * count)
        self.scheduler.tasks_submitted(spec, indexes, awaited, doom)
        return indexes

    def cancel(self, job_id, index):
        if index is None:
            self.scheduler.job_canceled(job_id)
        else:
            self.scheduler.task_canceled(job_id, index)

    def remove(self, job_id, index):
        self.cancel(job_id, index)
        self._save()
        if index is None:
            self.scheduler.job_removed(job_id)
            self._save()
            self.store.jobs.remove(job_id)
        else:
            self.store.jobs.remove_task(job_id, index)

    def _read_after(self, after):
        self._save()
        states = {awaited: self._state_of(*awaited) for awaited in after}
        for awaited, state in states.items():
            if state in (State.FAILED, State.CANCELED):
                return [], failed_precondition(awaited, state)
        return [awaited for awaited, state in states.items() if not state.finished], None

    def _state_of(self, job_id, index):
        if index is not None:
            return self.store.tasks.status(job_id, index).state
        if self.store.jobs.find(job_id).doom:
            return State.FAILED
        otherwise = State.ACTIVE if job_id in self.scheduler.grid.jobs else State.COMPLETED
        return self.store.tasks.setback(job_id) or otherwise

    def _save(self):
        self._saved.append(self.scheduler.take_changes())
        self.store.save(self._saved[-1])

    def _compare(self):
        """The referee takes them one by one, and may be slow."""
        world = self._world
        while self._comparisons and not (world.stormy and world.random.random() < 0.4):
            comparison = self._comparisons.pop(0)
            alike = agree(*map(world.values.read, comparison.payloads), comparison.tolerance)
            world.story.note("comparison", comparison[:3], "alike" if alike else "different")
            self.ask(partial(self.scheduler.results_compared, comparison, alike))
