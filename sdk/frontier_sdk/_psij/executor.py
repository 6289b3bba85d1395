"""The class that PSI/J loads.

`import psij` runs this file by its path, while psij is itself half imported, and whether or not the
program wants a grid. So the SDK is imported only when an executor is made.
"""

from __future__ import annotations

from psij import Job, JobExecutor, JobExecutorConfig


class FrontierExecutor(JobExecutor):
    """Runs PSI/J jobs on a Frontier grid. docs/psij.md says how a specification is read."""

    def __init__(self, url: str | None = None, config: JobExecutorConfig | None = None) -> None:
        """`url` is an invite, by default FRONTIER_URL. The grid is first called when needed."""
        from frontier_sdk._psij.backend import Backend

        # PSI/J prints and logs an executor's `url`, and an invite is a secret.
        super().__init__(url=None, config=config or JobExecutorConfig())
        self._backend = Backend(self, url)

    def submit(self, job: Job) -> None:
        self._backend.submit(job)

    def cancel(self, job: Job) -> None:
        self._backend.cancel(job)

    def list(self) -> list[str]:
        return self._backend.list()

    def attach(self, job: Job, native_id: str) -> None:
        self._backend.attach(job, native_id)

    def close(self) -> None:
        """Send what is waiting, and hang up. Jobs go on, and another executor can attach."""
        self._backend.close()
