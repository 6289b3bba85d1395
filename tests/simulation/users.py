"""Clients and an admin. One of them acts in a turn, on what has been acknowledged so far."""

from dataclasses import fields
from functools import partial

from frontier.scheduler.decisions import Settings
from frontier.scheduler.model import Element, JobSpec, Outcome, Precondition
from frontier.scheduler.options import ADAPTIVE, PREFERENCES, Options
from tests.simulation.programs import TOLERANCE, Program, Submission

_CODE = Element("c" * 64, 1)
_DEFAULTS = Options()


class Users:
    def __init__(self, world):
        self._world, self._random, self._story = world, world.random, world.story
        self._jobs_made = 0

    def act(self):
        jobs = [each for each in self._world.submissions.values() if not each.removed]
        if not jobs or self._random.random() < 0.3:
            self.submit(jobs)
        elif self._random.random() < 0.6:
            self._random.choice(self._ON_A_JOB)(self, self._random.choice(jobs))
        else:
            self._random.choice(self._AS_ADMIN)(self)

    def clear_the_way(self):
        """Undo whatever keeps honest machines from working."""
        grid = self._world.server.scheduler.grid
        if grid.settings.max_tasks_per_provider == 0:
            self._tell("settings_changed", Settings())
        for provider in grid.pool.known.values():
            if provider.drained:
                self._tell("provider_drained", provider.id, False)
        for owner, standing in grid.standings.items():
            if standing.quarantined and owner not in self._world.liars:
                self._tell("quarantine_lifted", owner)

    # Clients

    def submit(self, earlier=()):
        random = self._random
        self._jobs_made += 1
        program = self._draw_program()
        options = self._draw_options(program)
        options.check()
        spec = JobSpec(f"job{self._jobs_made}", random.choice("xy"), _CODE, "module:Task", options)
        awaited = random.sample(earlier, min(len(earlier), random.choice((0, 0, 1, 2))))
        after = [Precondition(each.spec.id, self._draw_index(each)) for each in awaited]
        unusual = {
            field.name: getattr(options, field.name)
            for field in fields(options)
            if getattr(options, field.name) != getattr(_DEFAULTS, field.name)
        }
        self._story.tell(spec.id, "is", program, "with", unusual, "after", after)
        self._add_tasks(Submission(spec, program, after))

    def _add_tasks(self, job):
        server, count = self._world.server, self._random.choice((1, 1, 2, 3))
        self._story.tell(count, "submitted to", job.spec.id)
        server.ask(partial(server.submit, job, count), partial(self._world.checker.submitted, job))

    def _cancel(self, job):
        server, index = self._world.server, self._draw_index(job)
        self._story.note("cancel", job.spec.id, index)
        acknowledge = partial(self._world.checker.canceled, job, index)
        server.ask(partial(server.cancel, job.spec.id, index), lambda _: acknowledge())

    def _remove(self, job):
        server, index = self._world.server, self._draw_index(job)
        self._story.note("remove", job.spec.id, index)
        acknowledge = partial(self._world.checker.removed, job, index)
        server.ask(partial(server.remove, job.spec.id, index), lambda _: acknowledge())

    def _migrate(self, job):
        to = self._random.choice(("", self._draw_machine()))
        self._tell("migration_requested", job.spec.id, self._draw_index(job) or 0, to)

    _ON_A_JOB = (_add_tasks, _cancel, _remove, _migrate, _migrate, _migrate)

    # The admin

    def _drain(self):
        self._tell("provider_drained", self._draw_machine(), self._random.random() < 0.7)

    def _rank(self):
        self._tell("provider_ranked", self._draw_machine(), self._random.randint(-1, 1))

    def _cap(self):
        self._tell("settings_changed", Settings(self._random.choice((None, 0, 1, 1))))

    def _lift(self):
        standings = self._world.server.scheduler.grid.standings
        for owner in [owner for owner, standing in standings.items() if standing.quarantined]:
            self._tell("quarantine_lifted", owner)

    def _expel(self):
        machine = self._world.machines[self._draw_machine()]
        machine.retired, machine.linked = True, False
        self._tell("provider_expelled", machine.id)

    _AS_ADMIN = (_drain, _drain, _rank, _cap, _lift, _lift, _expel)

    def _tell(self, event, *arguments):
        server = self._world.server
        self._story.note(event, *arguments)
        server.ask(lambda: getattr(server.scheduler, event)(*arguments))

    # Dice

    def _draw_machine(self):
        return self._random.choice(list(self._world.machines))

    def _draw_index(self, job):
        """None for the whole job."""
        return self._random.choice([None, *(task.index for task in job.tasks if not task.removed)])

    def _draw_program(self):
        random = self._random
        return Program(
            kind=random.choices(("computes", "raises", "random"), (10, 1, 1))[0],
            failure=random.choice((Outcome.EXCEPTION, Outcome.CRASHED, Outcome.RECOVERABLE)),
            length=random.choice((1.0, 20.0, 40.0, 90.0)),
            memory_mb=random.choice((100, 100, 100, 100, 1000, 1500)),
            checkpoints=random.random() < 0.85,
            tells_total=random.random() < 0.7,
            answers_early=random.random() < 0.3,
            large=random.random() < 0.2,
        )

    def _draw_options(self, program):
        random, wall = self._random, round(self._world.now.wall)

        def seldom(value, otherwise=None):
            return value if random.random() < 0.15 else otherwise

        quorum = random.choice((1, 1, 2, 2, 2, 2, 3, ADAPTIVE, ADAPTIVE))
        start_after = seldom(wall + random.choice((0, 30)))
        start_offset = random.choice((0, 40)) if start_after else 0
        latest_start = (start_after or wall) + start_offset
        return Options(
            priority=seldom(1, 0),
            memory_mb=seldom(1024, 512),
            max_fails=seldom(1, 0),
            max_retries=random.choice((0, 1, 3)),
            replicas=seldom(max(quorum, 1) + 1),
            quorum=quorum,
            tolerance=random.choice((0.0, TOLERANCE)),
            tags=seldom(("gpu",), ()),
            prefer=random.choice(PREFERENCES),
            start_after=start_after,
            start_offset=start_offset,
            end_before=seldom(latest_start + program.length * random.choice((1, 3))),
            timeout=seldom(program.length * random.choice((0.7, 2))),
            max_timeouts=random.choice((0, 1)),
        )
