"""One run: a small grid, a stormy spell, then a calm one in which all that can finish must."""

import traceback
from random import Random
from typing import NamedTuple

from frontier.scheduler.decisions import Changes
from frontier.scheduler.model import Now, Standing
from frontier.scheduler.pool import MEMORY_SECONDS, Offer
from frontier.scheduler.reputation import TRUSTED_STREAK
from tests.simulation import verdicts
from tests.simulation.checker import Checker
from tests.simulation.machines import LIES, Machine
from tests.simulation.programs import Values
from tests.simulation.server import LEASE_SECONDS, Server, empty_store
from tests.simulation.story import Story, Violation
from tests.simulation.users import Users

_EPOCH = 1_000_000_000.0
_HONEST = ("ann", "bob", "cat", "dan", "eve")
_DISHONEST = ("mal", "moe")
_LONGEST_TURN_SECONDS = LEASE_SECONDS / 2
"""After a longer one the server thinks that it was frozen, and renews every lease."""
_IDLE_TURN_SECONDS = 700.0
_MOST_CALM_TURNS = 400


class Run(NamedTuple):
    seed: int
    story: Story
    rule: str | None = None
    """The one that was broken, if any."""
    fault: str = ""

    def __str__(self):
        verdict = f"broke a rule.\n{self.fault}" if self.rule else "passed."
        return (
            f"{self.story}\n\nSeed {self.seed} {verdict}\n"
            f"Replay it: python -m tests.simulation --replay {self.seed}"
        )


def simulate(seed):
    story = Story()
    try:
        World(Random(seed), story).run()
    except Violation as violation:
        return Run(seed, story, violation.rule, str(violation))
    except Exception:
        return Run(seed, story, "crash", traceback.format_exc())
    return Run(seed, story)


def summarize(seed):
    """What went wrong, if anything, and what was counted: less to send between processes."""
    run = simulate(seed)
    return run.fault, run.story.counts


class World:
    def __init__(self, random, story):
        self.random, self.story = random, story
        self.now = Now(0.0, _EPOCH)
        self.latest_wall = _EPOCH
        """The wall clock may be set back."""
        self.stormy = True
        self.mishap_rate = random.choice((0.02, 0.08, 0.2))
        self.values = Values()
        self.submissions = {}
        self.machines = {}
        self.liars = set(_DISHONEST[: random.choice((0, 1, 1, 1, 2))])
        owners = [*_HONEST[: random.choice((2, 2, 3, 3, 4, 5))], *sorted(self.liars)]
        for owner in owners:
            self._add_machines(owner)
        self.checker = Checker(self)
        self.server = Server(self, self._store_with_a_past(owners))
        self.users = Users(self)

    def run(self):
        random = self.random
        self.users.submit()
        self._turn(0.0)
        for _ in range(random.randint(8, 22)):
            self._stormy_turn()
        self._calm()
        verdicts.check_at_rest(self)

    def _add_machines(self, owner):
        random, liar = self.random, owner in self.liars
        lies = tuple(random.sample(LIES, random.choice((1, 2, 6)))) if liar else ()
        for number in range(random.choice((1, 2, 2) if liar else (1, 1, 1, 2))):
            speed = random.choice((0.25, 1.0, 1.0, 3.0))
            offer = Offer(
                name=f"{owner}{number}",
                slots=random.choice((1, 1, 2)),
                memory_mb=random.choice((512, 1024, 2048, 2048)),
                runtimes={"process": {}},
                tags=frozenset(["gpu"] if random.random() < 0.7 else []),
                speed=100.0 if liar else speed,
            )
            self.machines[offer.name] = machine = Machine(self, owner, offer, speed, lies)
            machine.off_until = random.choice((0, 0, 0, 60))
            self.story.tell(offer.name, "has", offer.memory_mb, "MB,", sorted(offer.tags), *lies)

    def _store_with_a_past(self, owners):
        """A run is too short for owners to earn trust or quarantine from nothing."""
        random, store = self.random, empty_store()
        standings = [
            Standing(owner, random.choice((0, TRUSTED_STREAK)), strikes=random.choice((0.0, 2.5)))
            for owner in owners
            if random.random() < 0.7
        ]
        with store.database.transaction():
            store.save(Changes(standings=dict.fromkeys(standings)))
        return store

    def _stormy_turn(self):
        random = self.random
        if random.random() < 0.04:
            self._pass(random.choice((1.0, 200.0)))
            self.story.note("restart")
            self.server.restart()
            self.checker.restored()
        if random.random() < 0.3:
            self.users.act()
        # The keeper wakes when the scheduler asks, or is busy and comes late.
        asked = max(0.0, self.server.scheduler.next_step() - self.now.monotonic)
        seconds = random.choice((asked, 0.05, 3.0, 8.0, 15.0, _LONGEST_TURN_SECONDS))
        wall_jump = random.choice((-100, 100)) if random.random() < 0.01 else 0
        self._turn(seconds, wall_jump, commit_fails=random.random() < 0.03)

    def _calm(self):
        self.story.tell("The calm begins.")
        self.stormy = False
        for machine in self.machines.values():
            machine.calm_down()
            if self.random.random() < (0.5 if machine.lies else 0.1):
                self.story.tell(machine.id, "is gone for good")
                machine.retired, machine.linked = True, False
        idle_turns = 0
        for _ in range(_MOST_CALM_TURNS):
            self.users.clear_the_way()
            grid = self.server.scheduler.grid
            busy = grid.attempts or any(not self.machines[p.id].linked for p in grid.pool)
            idle_turns = 0 if busy else idle_turns + 1
            waiting = [facts for facts in self.checker.tasks.values() if facts.open]
            if not waiting or (
                idle_turns > 4 and not any(verdicts.could_finish(self, each) for each in waiting)
            ):
                return
            if idle_turns == 4:
                self.story.note("a week passes")
                self._turn(4000.0, wall_jump=MEMORY_SECONDS)
            else:
                self._turn(_IDLE_TURN_SECONDS if idle_turns > 1 else _LONGEST_TURN_SECONDS)

    def _pass(self, seconds, wall_jump=0.0):
        self.now = Now(self.now.monotonic + seconds, self.now.wall + seconds + wall_jump)
        self.latest_wall = max(self.latest_wall, self.now.wall)
        self.story.seconds = self.now.monotonic

    def _turn(self, seconds, wall_jump=0.0, commit_fails=False):
        self._pass(seconds, wall_jump)
        grid = self.server.scheduler.grid
        self.trusted_before = [o for o, s in grid.standings.items() if s.streak >= TRUSTED_STREAK]
        self.known_before = [p.id for p in grid.pool.expected(self.now.wall)]
        machines = list(self.machines.values())
        self.random.shuffle(machines)
        for machine in machines:
            machine.turn(seconds)
        committed = self.server.step(commit_fails)
        if committed is None:
            self.story.note("failed commit", "and this step is undone")
            self.checker.restored()
            return
        self.checker.committed(*committed)
        commands = committed[1]
        for name, orders in commands.orders.items():
            if self.machines[name].linked:
                self.machines[name].obey(orders)
        for name in commands.hang_up:
            if self.server.scheduler.grid.pool.get(name) is None:
                self.machines[name].linked = False
