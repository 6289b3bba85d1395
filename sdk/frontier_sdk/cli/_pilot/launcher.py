"""PSI/J launchers that leave no shell between the batch system and the pilot.

A shell dies at the SIGTERM that announces a job's end, and Slurm then kills the rest of the job at
once, before any checkpoint is handed back. PSI/J runs this file by its path.
"""

from __future__ import annotations

from psij import Job, Launcher


class Direct(Launcher):
    def get_launch_command(self, job: Job) -> list[str]:
        assert job.spec
        return [str(job.spec.executable), *map(str, job.spec.arguments or ())]

    def is_launcher_failure(self, output: str) -> bool:
        return bool(output)  # The pilot writes to a log of its own.

    def get_launcher_failure_message(self, output: str) -> str:
        return output


class InPlaceOfScript(Direct):
    def get_launch_command(self, job: Job) -> list[str]:
        return ["exec", *super().get_launch_command(job)]
