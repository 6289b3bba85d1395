"""Providers. Each turn a machine may meet a mishap, then works, then says what is new."""

from copy import copy
from dataclasses import dataclass

from frontier.scheduler.model import Checkpoint, Ending, Outcome, Payload, Report
from tests.simulation.programs import FORGED_ANSWER, TOLERANCE, Lineage, Submission, true_answer

FORGE_RESULTS = "forged results"
FORGE_CHECKPOINT = "forged checkpoint"
FALSE_ENDING = "false ending"
BOAST = "absurd progress"
STALL = "stall"
MEDDLE = "meddling"
LIES = (FORGE_RESULTS, FORGE_CHECKPOINT, FALSE_ENDING, BOAST, STALL, MEDDLE)

_FALSE_OUTCOMES = (
    *(Outcome.EXCEPTION, Outcome.CRASHED, Outcome.OUT_OF_MEMORY, Outcome.OUT_OF_MEMORY),
    *(Outcome.RECOVERABLE, Outcome.POSTPONED, Outcome.RETURNED, Outcome.STOPPED),
)
_HICCUPS = (Outcome.CRASHED, Outcome.RECOVERABLE, Outcome.POSTPONED, Outcome.PROVIDER_ERROR)
_ABSURD = (1e18, 1.7e308, 1e-300)


@dataclass(slots=True)
class Run:
    """An attempt, as its provider knows it."""

    id: str
    submission: Submission
    index: int
    memory_mb: int
    lineage: Lineage
    lie: str | None
    progress: float
    started: bool = False
    seconds: float = 0.0
    checkpoint: Checkpoint | None = None
    results: Payload | None = None
    ending: Ending | None = None
    sequence: int = 0
    told: tuple = ()
    """The checkpoint and results that the server is believed to have."""
    spooled: "Run | None" = None


class Machine:
    def __init__(self, world, owner, offer, speed, lies):
        self.id, self.owner, self.offer, self.speed, self.lies = (
            offer.name,
            owner,
            offer,
            speed,
            lies,
        )
        self.runs = {}
        self.linked = False
        self.retired = False
        self.off_until = self.cut_off_until = self.hung_until = 0.0
        self._world, self._random, self._story = world, world.random, world.story
        self._leaving = False
        self._delayed = []

    def turn(self, seconds):
        now = self._world.now.monotonic
        if self.retired or now < self.off_until:
            return
        if self._world.stormy and self._random.random() < self._world.mishap_rate:
            self._random.choice(self._MISHAPS)(self, now + self._random.choice((1, 20, 100, 300)))
            if now < self.off_until:
                return
        self._work(0.0 if now < self.hung_until else seconds * self.speed, seconds)
        if now >= self.cut_off_until:
            self._talk()

    def obey(self, orders):
        for attempt_id in orders.forget:
            # An order may cross with a report. The server repeats it when that comes.
            if not (self._world.stormy and self._random.random() < 0.2):
                self.runs.pop(attempt_id, None)
        for attempt in orders.start:
            task = attempt.replica.task
            inherited = Lineage.of(attempt.replica.checkpoint)
            lying = self.lies and self._random.random() < 0.8
            self.runs[attempt.id] = Run(
                attempt.id,
                self._world.submissions[task.job.spec.id],
                task.index,
                attempt.memory_mb,
                inherited._replace(owners=inherited.owners | {self.owner}),
                self._random.choice(self.lies) if lying else None,
                attempt.start_progress,
            )
        for attempt_id in orders.stop:
            if run := self.runs.get(attempt_id):
                self._stop(run)

    def calm_down(self):
        """A liar may go on forging, but no longer holds work up: nothing could outlast that."""
        self.off_until = self.cut_off_until = self.hung_until = 0.0
        self.lies = self.lies and (FORGE_RESULTS,)
        for run in self.runs.values():
            for each in filter(None, (run, run.spooled)):
                each.lie = each.lie and FORGE_RESULTS

    # Mishaps

    def _leave(self, until):
        self._story.note("graceful leave", self.id)
        for run in self.runs.values():
            self._stop(run)
        if self.linked:
            self._world.server.leaving(self)
            self._talk()
        self._switch_off(until, noticed=True)

    def _crash(self, until):
        self._story.note("crash", self.id, "loses all it held")
        self.runs = {}
        self._switch_off(until, noticed=self._random.random() < 0.5)

    def _reboot(self, until):
        self._story.note("reboot", self.id, "falls back to its spool")
        self.runs = {run.id: copy(run.spooled) for run in self.runs.values() if run.spooled}
        for run in self.runs.values():
            run.sequence, run.spooled = 0, copy(run)
        self._switch_off(until, noticed=self._random.random() < 0.5)

    def _partition(self, until):
        self._story.note("partition", self.id, "works on, unheard")
        self.cut_off_until, self.linked = until, False

    def _hang(self, until):
        self._story.note("hang", self.id)
        self.hung_until = until

    _MISHAPS = (_leave, _crash, _reboot, _reboot, _partition, _partition, _hang)

    def _switch_off(self, until, noticed):
        if noticed and self.linked:
            self._world.server.part(self)
        self.off_until, self.linked = until, False

    # Work

    def _work(self, gain, seconds):
        free_slots = self.offer.slots
        for run in self.runs.values():
            if run.ending:
                continue
            free_slots -= 1
            if free_slots < 0 and not run.started:
                run.ending = Ending(Outcome.RETURNED)
            elif run.started:
                run.seconds += seconds
                self._advance(run, gain)
            else:
                run.started = True
                self._advance(run, 0.0)

    def _advance(self, run, gain):
        random, program = self._random, run.submission.program
        if run.lie == STALL:
            return
        before, half = run.progress, program.length / 2
        run.progress = max(before, min(before + gain, program.length))
        if run.lie == FORGE_CHECKPOINT:
            run.lineage = run.lineage._replace(forged=True)
            run.progress = max(run.progress, random.choice((half, 1e18)))
            self._log_checkpoint(run)
            self._leaving = True
        elif run.lie == FALSE_ENDING and random.random() < 0.5:
            run.ending = Ending(random.choice(_FALSE_OUTCOMES), "a lie")
        elif run.progress >= program.length / 4 and run.memory_mb < program.memory_mb:
            run.progress, run.ending = before, Ending(Outcome.OUT_OF_MEMORY)
        elif run.progress >= half and program.kind == "raises" and not run.lie:
            run.progress, run.ending = before, Ending(program.failure, "boom")
        elif self._world.stormy and random.random() < 0.01:
            run.progress, run.ending = before, Ending(random.choice(_HICCUPS), "a hiccup")
        else:
            self._post(run, before)
            if run.progress >= program.length:
                run.ending = Ending(Outcome.COMPLETED, counters={"done": 1.0})
            elif program.checkpoints and gain and random.random() < 0.7:
                self._log_checkpoint(run)
        if run.spooled is None or random.random() < 0.3:
            run.spooled = spooled = copy(run)
            spooled.spooled = None
            if not run.ending:
                spooled.progress = run.checkpoint.progress if run.checkpoint else before

    def _post(self, run, before):
        program = run.submission.program
        due = program.length / 2 if program.answers_early else program.length
        if run.progress < due:
            if run.results is None:
                run.results = self._world.values.write({"interim": True}, large=False)
        elif before < due or run.lie or run.lineage.forged or not program.answers_early:
            fields = [("answer", self._answer(run)), ("unit", "m")]
            self._random.shuffle(fields)
            run.results = self._world.values.write(dict(fields), program.large)

    def _answer(self, run):
        if run.lineage.forged or run.lie == FORGE_RESULTS:
            return FORGED_ANSWER
        if run.submission.program.kind == "random":
            return self._random.uniform(1e3, 1e9)
        noise = (
            self._random.random() * TOLERANCE / 4 if run.submission.spec.options.tolerance else 0
        )
        return true_answer(run.index) * (1 + noise)

    def _log_checkpoint(self, run):
        run.checkpoint = Checkpoint("module:Task", run.lineage.pack(), run.progress, {})

    def _stop(self, run):
        if run.ending is None and run.lie != STALL:
            if run.started and run.submission.program.checkpoints:
                self._log_checkpoint(run)
            run.ending = Ending(Outcome.STOPPED if run.started else Outcome.RETURNED)

    # Talk

    def _talk(self):
        server, random = self._world.server, self._random
        if not self.linked:
            self.linked, self._delayed = True, []
            server.greet(self, list(self.runs))
            for run in self.runs.values():
                run.told = ()
        reports, late, self._delayed = [], self._delayed, []
        for run in self.runs.values():
            report = self._report(run)
            fate = random.random() if self._world.stormy else 1.0
            if fate < 0.15:
                self._delayed.append(report)
            if fate < 0.08:
                run.told = ()  # The next report may overtake this one, and so must say it all.
            else:
                reports.append(report)
            if run.lie:
                self._story.counts[run.lie] += 1
            if run.lie == MEDDLE:
                # The IDs of a task's other attempts are easy to guess.
                guess = f"{run.id.rpartition('-')[0]}-{random.randint(1, 4)}"
                if guess not in self.runs:
                    ending = Ending(Outcome.EXCEPTION, "a lie")
                    reports.append(Report(guess, 10**6, ending=ending))
        server.hear(self, reports + late if random.random() < 0.5 else late + reports)
        if self._leaving:
            self._leaving, self.runs = False, {}
            self._switch_off(self._world.now.monotonic + random.choice((1, 100)), noticed=True)

    def _report(self, run):
        run.sequence += 1
        program, state = run.submission.program, (run.checkpoint, run.results)
        checkpoint, results = (
            None if run.told and new is run.told[position] else new
            for position, new in enumerate(state)
        )
        run.told = state
        progress, seconds = run.progress, run.seconds
        total = program.length if program.tells_total else None
        if run.lie == BOAST:
            progress, total, seconds = self._random.choices(_ABSURD, k=3)
        return Report(
            run.id, run.sequence, progress, total, seconds, checkpoint, results, run.ending, seconds
        )
