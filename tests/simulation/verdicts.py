"""Whether a task started and ended as it should have, or had a right not to end."""

import math
from itertools import combinations

from frontier.scheduler.model import Outcome, State
from frontier.scheduler.options import ADAPTIVE
from frontier.scheduler.pool import MEMORY_SECONDS
from frontier.scheduler.reputation import TRUSTED_STREAK
from tests.simulation.programs import TOLERANCE, Lineage, true_answer
from tests.simulation.story import Violation

_CAUSES = {
    "exception": {Outcome.EXCEPTION, Outcome.RECOVERABLE},
    "crashed": {Outcome.CRASHED},
    "timed_out": {Outcome.TIMED_OUT},
    "out_of_memory": {Outcome.OUT_OF_MEMORY},
}
SETBACKS = set().union(*_CAUSES.values())


def check_may_start(world, facts):
    options, wall = facts.job.spec.options, world.now.wall
    if world.latest_wall < (options.start_after or 0) or wall >= (options.end_before or math.inf):
        raise Violation("placement", f"{facts} was started outside its window")
    for job_id, index in facts.job.after:
        # A job may have grown since it completed, but its first task was there all along.
        awaited = world.submissions[job_id].tasks[index or 0]
        if awaited.status.state is not State.COMPLETED and not awaited.removed:
            raise Violation("placement", f"{facts} was started before {awaited} completed")


def check_ending(world, facts):
    status = facts.status
    how = status.failure.reason if status.failure else status.state.name.lower()
    world.story.note(f"task {how}", facts)
    if status.state is State.COMPLETED:
        _check_answer(world, facts)
    elif not _had_cause(world, facts, how):
        raise Violation("forgery", f"{facts} ended as {how}, for no good reason")
    elif facts.job.spec.options.quorum > 1 and status.results is not None:
        raise Violation("forgery", f"{facts} keeps results that nobody confirmed")


def check_at_rest(world):
    for facts in world.checker.tasks.values():
        if facts.open:
            why = world.server.scheduler.waiting_for(facts.job.spec.id, facts.index)
            if could_finish(world, facts):
                raise Violation("liveness", f"{facts} could finish, but waits for {why!r}")
            world.story.note("left waiting", facts, "for", why)
    for job_id, job in world.submissions.items():
        done = sum(facts.status.state is State.COMPLETED for facts in job.tasks)
        counted = world.server.store.jobs.counters(job_id).get("done", 0)
        if counted != done and not any(facts.removed for facts in job.tasks):
            raise Violation("durability", f"{job_id} counts {counted} of {done} completed tasks")


def could_finish(world, facts):
    """Whether, in the calm, there are honest owners enough to settle it."""
    job, quorum = facts.job, _quorum_of(facts)
    if job.spec.options.end_before is not None:
        return True
    if _is_held(world, job):
        return False
    machines = [each for each in world.machines.values() if not each.retired]
    able = _able_owners(world, job, machines) - _dissenters(world, facts)
    if job.program.kind == "random":
        return len(able) >= max(2 * quorum - 1, job.spec.options.replicas or 0)
    return len(able) >= quorum


def _check_answer(world, facts):
    answer = world.values.answer_in(facts.status.results)
    camp = [owners for owners, each in facts.answers.values() if _close(each, answer)]
    quorum = _quorum_of(facts)
    if facts.job.spec.options.quorum == ADAPTIVE and len(camp) == 1 and _trusted(world, camp[0]):
        world.story.counts["accepted on trust"] += 1
        quorum = 1
    if not any(_disjoint(voters) for voters in combinations(camp, quorum)):
        raise Violation("independence", f"{facts} completed on {list(map(sorted, camp))}")
    if (liars := len(facts.hands & world.liars)) < quorum:
        world.story.counts["liar withstood"] += bool(liars)
        kind = facts.job.program.kind
        if kind == "raises" or (
            kind == "computes" and not _close(answer, true_answer(facts.index))
        ):
            raise Violation("forgery", f"{facts} completed with the answer {answer}")


def _had_cause(world, facts, how):
    job, quorum = facts.job, _quorum_of(facts)
    if how == "canceled":
        return facts.canceled
    if how == "expired":
        return world.now.wall >= (job.spec.options.end_before or math.inf)
    if how == "precondition":
        return any(_went_wrong(world.submissions[job_id], index) for job_id, index in job.after)
    if len(facts.hands & world.liars) >= quorum:
        return True
    if how == "no_quorum":
        return job.program.kind == "random" or bool(facts.setbacks)
    if how == "out_of_memory":
        known = world.server.scheduler.grid.pool.known.values()
        expected = [
            world.machines[each.id]
            for each in known
            if world.now.wall - each.seen_at < MEMORY_SECONDS
            and not each.quarantined
            and each.id in world.known_before
        ]
        if len(_able_owners(world, job, expected)) >= quorum:
            return False
    return bool(facts.setbacks & _CAUSES[how])


def _went_wrong(job, index):
    return (index is None and bool(job.after)) or any(
        facts.removed or facts.status.state > State.COMPLETED
        for facts in job.tasks
        if index in (None, facts.index)
    )


def _is_held(world, job):
    for job_id, index in job.after:
        awaited = world.submissions[job_id]
        if any(facts.open for facts in awaited.tasks if index in (None, facts.index)):
            return True
        if index is None and _is_held(world, awaited):
            return True
    return False


def _able_owners(world, job, machines):
    options = job.spec.options
    memory_mb = max(options.memory_mb, job.program.memory_mb)
    return {
        each.owner
        for each in machines
        if each.offer.memory_mb >= memory_mb and each.offer.tags >= set(options.tags)
    } - world.liars


def _dissenters(world, facts):
    """Honest owners who have spent their vote on bad luck of their own."""
    task = world.server.scheduler.grid.jobs[facts.job.spec.id].tasks.get(facts.index)
    natural = "boom" if facts.job.program.kind == "raises" else None
    found = set()
    for replica in task.voted() if task else ():
        failure = replica.vote.failure
        if failure and failure.error != natural and failure.reason != "out_of_memory":
            owners = Lineage.of(replica.checkpoint).owners | facts.failed_by[replica.number]
            if len(owners) == 1:
                found |= owners
    return found


def _quorum_of(facts):
    return facts.job.spec.options.quorum or 2


def _trusted(world, owners):
    """Before this step or after it: a streak may have ended, or grown long enough, within it."""
    standings = world.server.scheduler.grid.standings
    return all(
        owner in world.trusted_before
        or (owner in standings and standings[owner].streak >= TRUSTED_STREAK)
        for owner in owners
    )


def _close(one, other):
    return one == other or (
        None not in (one, other) and math.isclose(one, other, rel_tol=TOLERANCE)
    )


def _disjoint(sets):
    return sum(map(len, sets)) == len(set().union(*sets))
