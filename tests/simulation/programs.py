"""What simulated tasks compute, and the values that they pass around."""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple

from frontier.scheduler.model import Element, JobSpec, Outcome, Precondition
from frontier.task import codec

TOLERANCE = 1e-6
FORGED_ANSWER = 666.0
"""The same for every liar, so that any two of them agree."""


class Program(NamedTuple):
    kind: str
    """It `computes` one answer, `raises` halfway, or is `random` and agrees with nobody."""
    failure: Outcome
    """How it ends, if it raises."""
    length: float
    """Its final progress, and its seconds on a machine of speed 1."""
    memory_mb: int
    """What it really needs, from a quarter of the way."""
    checkpoints: bool
    tells_total: bool
    answers_early: bool
    """It posts its final results halfway, so an attempt that resumes later posts nothing."""
    large: bool


@dataclass
class Submission:
    spec: JobSpec
    program: Program
    after: list[Precondition]
    tasks: list = field(default_factory=list)
    """The checker's record of each acknowledged one, by index."""
    removed: bool = False


class Lineage(NamedTuple):
    """The simulator's own record of whose word a state rests on. It travels in checkpoints."""

    owners: frozenset[str] = frozenset()
    forged: bool = False

    def pack(self):
        return " ".join(["forged" if self.forged else "sound", *sorted(self.owners)]).encode()

    @classmethod
    def of(cls, checkpoint):
        if checkpoint is None:
            return cls()
        soundness, *owners = checkpoint.parameters.decode().split()
        return cls(frozenset(owners), soundness == "forged")


def true_answer(index):
    return 1.0 + index


class Values:
    """Encodes results, and stands in for the files of the large ones."""

    def __init__(self):
        self._files = {}

    def write(self, results, large):
        data = codec.pack(results)
        if not large:
            return data
        digest = hashlib.sha256(data).hexdigest()
        self._files[digest] = data
        return Element(digest, len(data))

    def read(self, payload):
        if isinstance(payload, Element):
            return self._files[payload.digest]
        return codec.EMPTY if payload is None else payload

    def answer_in(self, payload):
        return codec.decode(self.read(payload)).get("answer")
