"""What the user has asked for, once it is checked."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Executor(enum.StrEnum):
    """By PSI/J's names."""

    SLURM = "slurm"
    PBS = "pbs"
    PBS_CLASSIC = "pbs_classic"
    LSF = "lsf"
    FLUX = "flux"
    LOCAL = "local"

    @property
    def takes_scripts(self) -> bool:
        return self not in (Executor.FLUX, Executor.LOCAL)


@dataclass(frozen=True)
class Plan:
    executor: str
    pilots: int
    total: int | None
    retries: int
    queue: str | None
    account: str | None
    attributes: dict[str, str]
    work_dir: str
