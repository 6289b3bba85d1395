"""The engine's side of a host, whatever runs in it.

A host is *starting* until it says READY, then *idle* and *running* by turns. Whatever makes it
unfit (a broken rule, a bad ending, a kill, the end of its channel) *condemns* it: nothing more is
heard from it, and it is killed. When it has exited it is *buried*: its last output is read, its
descriptors are closed, and a run still in progress gets its ending.

All of this happens in callbacks of the event loop, so a short run costs one future.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from time import monotonic

import psutil

from frontier.task.limits import MIB
from frontier_provider.sandbox import postmortem
from frontier_provider.sandbox.channel import CONVOY_SECONDS, MAX_THREADS, STOP, Down, Up, Violation
from frontier_provider.sandbox.contract import (
    Ending,
    Followers,
    Listener,
    Outcome,
    Spec,
    StoredValue,
)
from frontier_provider.sandbox.deaf import Deaf
from frontier_provider.sandbox.grace import Grace
from frontier_provider.sandbox.inbox import Frame, Inbox
from frontier_provider.sandbox.outbox import Outbox
from frontier_provider.sandbox.pace import Pace
from frontier_provider.sandbox.readers import Readers
from frontier_provider.sandbox.reports import End, Next, Read
from frontier_provider.sandbox.stint import FROM_THE_START, Stint
from frontier_provider.sandbox.warden import Process, Warden

_START_SECONDS = 120
_TURN_SECONDS = 0.002
_CLEAN = (Outcome.COMPLETED, Outcome.STOPPED, Outcome.POSTPONED)
_KILLED = End(Outcome.STOPPED, "")
_TOO_MANY_THREADS = End(
    Outcome.CRASHED, f"the task's process went over the limit of {MAX_THREADS} threads"
)
_CORES = os.cpu_count() or 1


class ChannelHost:
    """Implements `contract.Host`."""

    def __init__(
        self, process: Process, scratch: Path, memory_mb: int, *, tasks_have_threads: bool = True
    ) -> None:
        self._tasks_have_threads = tasks_have_threads
        self.pid = process.pid
        self._loop = asyncio.get_running_loop()
        self._process = process
        self._memory_mb = memory_mb
        self._inbox = Inbox(process.channel, scratch)
        self._outbox = Outbox(process.channel, self._condemn)
        self._pace = Pace()
        self._ready = asyncio.Event()
        self._buried = asyncio.Event()
        self._run: Stint | None = None
        self._runs = 0
        self._condemned = False
        self._verdict: End | Exception | None = None
        self._last_words = b""
        self._cpu_seconds = 0.0
        self._warden = Warden(process, self._on_too_many_threads)
        process.exited.add_done_callback(lambda _: self._bury_if_due())
        self._readers = Readers(process, self._on_channel, self._on_output)

    async def start(self, greeting: bytes, code: bytes | Path) -> None:
        """Wait until the process has confined itself, and only then send it the code."""
        try:
            self._outbox.write(greeting)
            try:
                async with asyncio.timeout(_START_SECONDS):
                    await self._ready.wait()
            except TimeoutError:
                raise OSError(f"a host did not start within {_START_SECONDS} s") from None
            if self._condemned:
                await self._buried.wait()
                raise OSError(
                    self._last_words.decode(errors="replace").strip() or self._end().error
                )
            self._warden.begin()
            self._cpu_seconds = self._process.cpu_seconds()
            self._outbox.send(Down.CODE, (), code)
        except BaseException:
            await self.close()
            raise

    @property
    def reusable(self) -> bool:
        return not (self._condemned or self._warden.busy or self._process.exited.done())

    @property
    def cpu_seconds(self) -> float:
        return self._process.cpu_seconds() - self._cpu_seconds

    @property
    def resident_mb(self) -> float:
        if not self._process.exited.done():
            with contextlib.suppress(psutil.Error):
                return psutil.Process(self.pid).memory_info().rss / MIB
        return 0.0

    async def run(
        self,
        spec: Spec,
        elements: Mapping[str, int],
        checkpoint_interval: float,
        listener: Listener,
        followers: Followers | None = None,
    ) -> Ending:
        if self._warden.busy:
            raise RuntimeError("this host is already running a task")
        if self._condemned:
            await self._buried.wait()
            return Ending(*self._end(), spec.counters)
        run = self._begin(Stint(spec, elements, listener, followers))
        try:
            self._warden.wake()
            given = dict(spec.counters), dict(elements), checkpoint_interval
            body = spec.parameters
            self._outbox.send(
                Down.RUN,
                (spec.task_class, spec.progress, *given, *run.convoy_fields()),
                body.path if isinstance(body, StoredValue) else body,
            )
            if followers:
                self._loop.call_later(CONVOY_SECONDS + _TURN_SECONDS, self._on_convoy_due, run)
                if gather := run.gather_seconds():
                    self._readers.rest_for(gather)
            outcome, error = await run.done
            before, self._cpu_seconds = self._cpu_seconds, self._process.cpu_seconds()
            cpu_seconds = min(self._cpu_seconds - before, (monotonic() - run.began) * _CORES)
            stray = self._tasks_have_threads and self._warden.has_stray_threads()
            if stray and not await self._warden.outwait_threads():
                self.kill()
            return Ending(outcome, error, run.reports.counters, cpu_seconds)
        except BaseException:
            self.kill()
            self._take_run()
            raise
        finally:
            self._warden.busy = False

    def stop(self, grace_seconds: float) -> None:
        run = self._run
        if run is None or self._condemned:
            return
        if run.grace is None:
            run.grace = Grace(self.kill)
            self._pace.forgive()
            # A host that has closed or stopped reading this pipe meets the deadline instead.
            with contextlib.suppress(OSError):
                self._process.send_stop(STOP.pack(self._runs))
        run.grace.shorten(grace_seconds)
        if not self._warden.frozen:
            run.grace.resume()

    def freeze(self) -> None:
        self._warden.freeze()
        if self._run and self._run.grace:
            self._run.grace.pause()

    def thaw(self) -> None:
        self._warden.thaw()
        if self._run and self._run.grace:
            self._run.grace.resume()

    def kill(self) -> None:
        self._condemn(_KILLED)

    async def retire(self, seconds: float) -> str:
        heard, error = Deaf(), ""
        try:
            if self.reusable and not self._warden.frozen:
                run = self._begin(Stint(FROM_THE_START, {}, heard))
                self._warden.wake()
                self._outbox.send(Down.TEARDOWN, (), b"")
                error = (await asyncio.wait_for(run.done, seconds)).error
        except OSError as fault:  # `TimeoutError` is one.
            error = str(fault) or f"teardown() did not end within {seconds:g} s"
        finally:
            await self.close()
        return heard.output.decode(errors="replace") + error

    async def close(self) -> None:
        self.kill()
        await self._buried.wait()

    def _begin(self, run: Stint) -> Stint:
        self._warden.busy, self._run = True, run
        self._note_new_task()
        return run

    def _note_new_task(self) -> None:
        self._runs += 1
        self._last_words = b""
        self._pace.forgive()

    # Hearing the host

    def _on_channel(self, whole: bool = False) -> None:
        """With `whole`, all that the host has sent so far is heard, however long that takes."""
        started = monotonic()
        inbox = self._inbox
        frames = received = output = 0
        unfinished = has_read = went_on = False
        try:
            while not (unfinished or self._condemned):
                frame = self._next_frame()
                if frame is None:
                    if has_read or (frames and not whole):
                        break
                    received, has_read = inbox.receive(), True
                    continue
                frames += 1
                if frame.kind is Up.OUTPUT and isinstance(frame.body, bytes):
                    output += len(frame.body)
                elif frame.kind is Up.NEXT:
                    frames, went_on = 1, True  # Each task has an allowance of its own.
                self._on_frame(frame)
                if not (whole or self._run is None or inbox.empty):
                    unfinished = monotonic() - started > _TURN_SECONDS
        except EOFError:
            self._condemn(None)
        except Violation as violation:
            self._condemn(_crashed(f"broke the rules of its channel: it sent {violation}"))
        except Exception as error:  # The disk's or the listener's, so `run` raises it.
            self._condemn(error)
        if run := self._run:
            wait = self._pace.charge(
                started, monotonic(), frames=frames, received=received, output=output
            )
            if went_on and not unfinished:
                wait = max(wait, run.gather_seconds())
            if wait or unfinished:
                self._readers.rest_for(wait)

    def _next_frame(self) -> Frame | None:
        if self._inbox.empty:
            return None
        if self._run is None and self._ready.is_set():
            raise Violation("a message while it had no task")
        return self._inbox.pop()

    def _on_frame(self, frame: Frame) -> None:
        run = self._run
        if run is None:
            if frame.kind is not Up.READY:
                frame.discard()
                raise Violation("a message before it was ready")
            self._ready.set()
            return
        heard = run.reports.hear(frame)
        if isinstance(heard, End):
            self._on_end(run, heard)
        elif isinstance(heard, Next):
            self._on_next(run, heard.at)
        elif heard is not None:
            if run.reading is not None or not self._outbox.empty:
                raise Violation("a request for data before it had read the last answer")
            run.reading = self._loop.create_task(self._answer(run, heard))

    def _on_next(self, run: Stint, at: float) -> None:
        if (cpu_seconds := run.go_on(at, self.cpu_seconds)) is not None:
            self._cpu_seconds += cpu_seconds
            self._note_new_task()
        else:
            self._take_run()
            self.kill()
            run.finish(End(Outcome.COMPLETED, ""))

    def _on_convoy_due(self, run: Stint) -> None:
        """A task has outlasted the convoy's time, so those behind it may go to other hosts."""
        if self._run is run:
            self._catch_up()
            run.release_followers()

    def _on_too_many_threads(self) -> None:
        self._catch_up()  # A host goes on only with no threads left, so they are its last task's.
        self._condemn(_TOO_MANY_THREADS)

    def _catch_up(self) -> None:
        """Hear which of its followers the host has begun."""
        if self._run and self._run.followers and not self._condemned:
            self._on_channel(whole=True)

    def _on_end(self, run: Stint, end: End) -> None:
        self._read_output()
        if self._condemned:
            return
        in_order = run.reading is None and self._outbox.empty and self._readers.output_open
        self._take_run()
        if not (in_order and end.outcome in _CLEAN):
            self.kill()
            end = postmortem.explain_ending(end, self._memory_mb)
        run.finish(end)

    async def _answer(self, run: Stint, read: Read) -> None:
        try:
            data = await run.reports.listener.read_element(*read)
            if not 0 < len(data) <= read.size:
                raise OSError(f"got {len(data)} bytes at {read.offset}, asking for {read.size}")
        except (Exception, asyncio.CancelledError) as cause:
            # A cancellation of ours comes only after the run has been taken.
            if self._run is run:
                error = OSError(f"cannot read the data element {read.digest}: {cause!r}")
                error.__cause__ = cause
                self._condemn(error)
            return
        run.reading = None
        if self._run is run and not self._condemned:
            self._outbox.send(Down.DATA, (), bytes(data))

    def _on_output(self) -> None:
        if self._run and self._run.followers:
            # The host goes on only while its pipe is empty. So what is in the pipe now is from
            # the task at which the channel ends.
            if not self._process.has_output():
                return
            self._catch_up()
            if self._condemned:
                return
        started = monotonic()
        size = self._read_output()
        if size and self._run is None and self._ready.is_set():
            self._condemn(_crashed("printed while it had no task"))
        elif wait := self._pace.charge(started, monotonic(), frames=1, output=size):
            self._readers.rest_for(wait)

    def _read_output(self) -> int:
        if not (data := self._readers.read_output()):
            return 0
        self._last_words = (self._last_words + data)[-postmortem.LAST_WORDS_BYTES :]
        if self._run is not None:
            try:
                self._run.reports.listener.on_output(data)
            except Exception as error:
                self._condemn(error)
        return len(data)

    # The end

    def _take_run(self) -> Stint | None:
        run, self._run = self._run, None
        if run is not None:
            run.abandon()
        return run

    def _condemn(self, verdict: End | Exception | None) -> None:
        """The first verdict stands. With None, the exit code will tell."""
        if self._condemned:
            return
        self._condemned = True
        self._verdict = verdict
        self._warden.dismiss()
        self._readers.close()
        self._inbox.discard()
        self._outbox.discard()
        self._process.kill()
        self._ready.set()
        self._loop.call_soon(self._bury_if_due)

    def _bury_if_due(self) -> None:
        # One that died by itself is first heard out: its last checkpoint may be on the way.
        if not (self._condemned and self._process.exited.done()) or self._buried.is_set():
            return
        if not (self._run and self._run.followers and self._verdict):
            self._read_output()  # But not if it may have gone on to another task, unheard.
        self._last_words += self._process.last_words
        self._process.release()
        self._buried.set()
        if run := self._take_run():
            run.finish(self._verdict or self._end())

    def _end(self) -> End:
        if isinstance(self._verdict, Exception):
            raise self._verdict
        exit_code = self._process.exited.result()
        return self._verdict or postmortem.explain_death(
            exit_code, self._last_words, self._memory_mb
        )


def _crashed(what_it_did: str) -> End:
    return End(Outcome.CRASHED, f"the task's process {what_it_did}")
