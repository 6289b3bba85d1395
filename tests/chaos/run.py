"""One run: build a grid, work it through the storm, let it settle, take it down, and check."""

import os
import signal
import subprocess
import threading
import time
import traceback

import psutil

from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier_sdk import Client
from tests.chaos import checker
from tests.chaos.faults import LEASE_SECONDS, Storm
from tests.chaos.machines import Machine, Network, share_cpu_evenly
from tests.chaos.workload import LONG_JOBS, Workload
from tests.harness import PATIENCE, eventually

_SHORT_JOBS_AT_ONCE = 10
_STUCK_SECONDS = 60
"""With no fault and no task ending for so long, what is unfinished is stuck."""
_TIDYING_SECONDS = 20


class Run:
    def __init__(self, folder, seed, faults, tasks, providers):
        self._folder = folder
        self._began = time.monotonic()
        self.problems = []
        self._spawn(share_cpu_evenly)
        self._network = network = Network(folder)
        desk = Machine("client", network.plug("client", here=True))
        self._server = server = Machine("server", network.plug("server"))
        arguments = ["server", "--listen", f"{server.cable.address}:7420"]
        arguments += ["--lease-seconds", LEASE_SECONDS]
        server.install(folder, 32 + (tasks + 100 * faults) // 1000, arguments, "Listening on")
        server.service.await_log("Listening on")
        self._providers = [self._add_provider(f"provider-{n}") for n in range(providers)]
        self._machines = [*self._providers, server]
        invite = self._invite(Role.CLIENT, "researcher")
        self._client, self._auditor = Client(invite), Client(invite)
        self.workload = Workload(seed, tasks, self._client, self._auditor)
        self._await_all_up()
        machines = {"server": [server], "client": [desk], "provider": self._providers}
        self.storm = Storm(seed, faults, machines, self.workload, self._note)

    def perform(self):
        storm, workload = self.storm, self.workload
        work = [
            self._spawn(workload.submit_short_jobs, n, storm) for n in range(_SHORT_JOBS_AT_ONCE)
        ]
        work += [self._spawn(workload.submit_long_jobs, n, storm) for n in range(len(LONG_JOBS))]
        self._weather({key: self._spawn(storm.blow, *key) for key in storm.lanes})
        self._say("the storm is over")
        self._settle(work)
        self._audit()
        self._say("all jobs are read again and removed")
        self._shut_down()

    def dismantle(self):
        """Leave only the logs in the folder."""
        mounts = [*self._network.mounts, *(each.service.data_dir for each in self._machines)]
        subprocess.run(["umount", "--lazy", *mounts], check=True)

    def _add_provider(self, name):
        machine = Machine(name, self._network.plug(name))
        arguments = ["provider", self._invite(Role.PROVIDER, f"owner-of-{name}"), "--name", name]
        arguments += ["--slots", 3, "--always", "--runtime", "process"]
        machine.install(self._folder, 16, arguments, "Connected to")
        return machine

    def _invite(self, role, owner):
        return DataDir(self._server.service.data_dir).invite(role, owner).url

    def _await_all_up(self):
        eventually(lambda: all([each.is_up() for each in self._machines]), "all machines are up")  # noqa: C419

    def _spawn(self, function, *arguments):
        def body():
            try:
                function(*arguments)
            except Exception:
                self.problems.append(f"error: {traceback.format_exc()}")

        thread = threading.Thread(target=body, daemon=True)
        thread.start()
        return thread

    def _weather(self, lanes):
        said_at = moved_at = time.monotonic()
        progress = 0
        while lanes := {key: thread for key, thread in lanes.items() if thread.is_alive()}:
            for machine in self._machines:
                if (machine, "process") not in lanes:
                    machine.is_up()
            time.sleep(0.1)
            if progress != (progress := self.storm.progress()):
                moved_at = time.monotonic()
            elif time.monotonic() > moved_at + 2 * _STUCK_SECONDS and not self.storm.over.is_set():
                self.problems.append("stuck: the storm waits in vain for work or for a victim")
                self.storm.over.set()
            if time.monotonic() > said_at + 30:
                said_at = time.monotonic()
                self._say(f"{self.storm.counts.total():,} faults")
        self.storm.over.set()

    def _settle(self, work):
        ended, deadline = None, 0
        while any(thread.is_alive() for thread in work):
            self._await_all_up()
            if ended != (ended := self.workload.ended()):
                deadline = time.monotonic() + _STUCK_SECONDS
            elif time.monotonic() > deadline:
                self.problems.append(f"stuck: no task has ended for {_STUCK_SECONDS} s")
                return
            time.sleep(0.1)

    def _audit(self):
        self._await_all_up()
        workload = self.workload
        kept = [record for record in workload.records if record.id not in workload.removed]
        for record in kept:
            workload.audit(record)
        for record in workload.records:
            self.problems += checker.check_job(record)
        listed = [job.id for job in self._auditor.jobs()]
        self.problems += checker.check_listing(listed, workload.doubtful | {r.id for r in kept})
        for job_id in listed:
            workload.remove(job_id)

    def _shut_down(self):
        self._client.close()
        self._auditor.close()
        # Providers hear of the removal, and the server sweeps, a moment later.
        deadline = time.monotonic() + _TIDYING_SECONDS
        while self._holds_work() and time.monotonic() < deadline:
            time.sleep(0.1)
        for group in self._providers, [self._server]:
            for machine in group:
                machine.service.signal(signal.SIGTERM)
            for machine in group:
                if code := machine.service.process.wait(PATIENCE):
                    self.problems.append(f"crashed: {machine.name} shut down with {code}")
        for machine in self._machines:
            self.problems += machine.deaths
            self.problems += checker.check_files(machine.service.data_dir)
            self.problems += checker.check_log(machine.name, machine.service.log)
        others = [each for each in psutil.process_iter() if each.pid not in (1, os.getpid())]
        self.problems += checker.check_processes(others)

    def _holds_work(self):
        patterns = "grid-*/spool/*", "elements/*[0-9]*", "elements/partial/*"
        folders = [machine.service.data_dir for machine in self._machines]
        return any(any(folder.glob(pattern)) for folder in folders for pattern in patterns)

    def _say(self, what):
        ended, acknowledged = self.workload.ended(), self.workload.acknowledged()
        seconds = time.monotonic() - self._began
        print(f"{seconds:4.0f} s: {what}; {ended:,} of {acknowledged:,} tasks ended", flush=True)

    def _note(self, began, what):
        clock = time.strftime("%H:%M:%S", time.localtime(began))
        with open(self._folder / "faults.log", "a") as log:
            print(f"{clock} {what}, {time.time() - began:.1f} s", file=log)
