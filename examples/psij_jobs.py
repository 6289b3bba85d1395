"""Factor numbers through PSI/J. Only the executor's name and URL say that this is a grid.

Run it with FRONTIER_URL set, or without it for a grid on this machine.
"""

import os
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from psij import Job, JobExecutor, JobSpec, JobState

from frontier_sdk import Client

with ExitStack() as stack:
    url = os.environ.get("FRONTIER_URL") or stack.enter_context(Client.local()).url
    folder = Path(stack.enter_context(TemporaryDirectory()))
    executor = JobExecutor.get_instance("frontier", url=url)

    jobs = [
        Job(JobSpec("/usr/bin/factor", [str(2**n - 1)], stdout_path=folder / f"{n}.txt"))
        for n in (11, 29, 61, 67)
    ]
    for job in jobs:
        executor.submit(job)
    for job in jobs:
        status = job.wait()
        if status.state != JobState.COMPLETED:
            raise SystemExit(f"{job.native_id}: {status.message}")
        print(job.spec.stdout_path.read_text(), end="")
