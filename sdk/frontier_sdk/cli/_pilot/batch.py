"""Pilots as PSI/J jobs, and what differs between batch systems."""

from __future__ import annotations

import logging
import os
import signal
import sys
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from packaging.version import Version
from psij import (
    InvalidJobException,
    Job,
    JobAttributes,
    JobExecutor,
    JobSpec,
    Launcher,
    ResourceSpecV1,
    SubmitException,
)
from psij.descriptor import Descriptor
from psij.executors.batch.batch_scheduler_executor import BatchSchedulerExecutorConfig

from frontier.task.limits import MIB
from frontier_sdk import FrontierError
from frontier_sdk.cli._pilot.papers import Orders, Papers
from frontier_sdk.cli._pilot.plan import Executor, Plan

_ENGINE_MB = 512
"""Asked for on top of the tasks' memory."""

_POLL_SECONDS = 10
_NAME = "frontier-pilot"
_WITH_LOG = 'exec "$@" >>"$0" 2>&1 </dev/null'

_log = logging.getLogger(__name__)


class Refused(Exception):
    """The batch system would not take a job."""


class _Briefly(logging.Handler):
    """PSI/J warns at every poll that fails, with a traceback."""

    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage().strip().rpartition("\n")[2]) != self._last:
            self._last = line
            _log.warning("PSI/J has trouble with the batch system: %s", line)


class Batch:
    def __init__(self, plan: Plan, orders: Orders, papers: Papers) -> None:
        self._plan, self._orders, self._papers = plan, orders, papers
        self._kind = Executor(plan.executor)
        theirs = logging.getLogger("psij")
        theirs.propagate, theirs.handlers = False, [_Briefly(logging.WARNING)]
        launcher = "InPlaceOfScript" if self._kind.takes_scripts else "Direct"
        descriptor = Descriptor(_NAME, Version("1"), f"launcher.{launcher}")
        Launcher.register_launcher(descriptor, str(Path(__file__).parent))
        config = BatchSchedulerExecutorConfig(
            work_directory=papers.folder,
            queue_polling_interval=_POLL_SECONDS,
            # Past this, PSI/J calls every job failed, and would no longer cancel any.
            queue_polling_error_threshold=sys.maxsize,
        )
        try:
            self._executor = JobExecutor.get_instance(plan.executor, config=config)
        except (OSError, ValueError) as error:
            raise FrontierError(
                f"PSI/J cannot use {plan.executor} here: {error.__cause__ or error}. Run this"
                " where you submit jobs, in a Python that can import its bindings if it has any."
            ) from None

    def submit(self, number: int) -> Job:
        job = Job(self._spec(number))
        try:
            self._executor.submit(job)
        except FileNotFoundError as error:
            raise Refused(
                f"There is no {error.filename}. Run this where you submit jobs."
            ) from None
        except (InvalidJobException, SubmitException) as error:
            raise Refused(str(error.exception or error.message).strip()) from None
        except OSError as error:
            raise Refused(str(error)) from None
        return job

    def cancel(self, job: Job) -> None:
        """A pilot that runs gets SIGTERM, and hands its work back."""
        if job.status.final:
            return
        if self._kind is Executor.LOCAL:  # PSI/J would send SIGKILL.
            with suppress(ProcessLookupError):
                os.kill(int(job.native_id or ""), signal.SIGTERM)
            return
        try:
            self._executor.cancel(job)
        except (OSError, SubmitException) as error:
            _log.warning("Cannot cancel job %s, so do that by hand: %s", job.native_id, error)

    def _spec(self, number: int) -> JobSpec:
        plan, papers = self._plan, self._papers
        pilot = [sys.executable, "-P", "-m", f"{__package__}.node", str(papers.folder), str(number)]
        system = plan.executor.removesuffix("_classic")
        attributes = plan.attributes
        if self._kind is Executor.SLURM:  # PSI/J's template does not find the spec's name.
            attributes = {"job-name": _NAME} | attributes
        return JobSpec(
            name=_NAME,
            executable="/bin/sh",
            arguments=["-c", _WITH_LOG, str(papers.log(number)), *pilot],
            directory=papers.folder,
            launcher=_NAME,
            resources=self._resources(),
            attributes=JobAttributes(
                duration=timedelta(seconds=self._orders.wall_seconds),
                queue_name=plan.queue,
                account=plan.account,
                custom_attributes={f"{system}.{k}": v for k, v in attributes.items()},
            ),
        )

    def _resources(self) -> ResourceSpecV1:
        cores = self._orders.flags["slots"]
        memory = (self._orders.flags["memory_mb"] + _ENGINE_MB) * MIB
        if self._kind in (Executor.PBS, Executor.PBS_CLASSIC, Executor.LSF):
            # Their templates count cores only as processes. The pilot is still started once.
            return ResourceSpecV1(node_count=1, processes_per_node=cores, memory=memory)
        return ResourceSpecV1(process_count=1, cpu_cores_per_process=cores, memory=memory)
