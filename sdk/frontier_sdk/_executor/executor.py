"""The executor.

`submit` packs and encodes on its caller's thread. One thread sends calls, one sends cancellations,
and one delivers: it reads results, settles futures and runs their callbacks.
"""

from __future__ import annotations

import atexit
import logging
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, NamedTuple, ParamSpec, TypeVar

from frontier.task.codec import Encoded
from frontier_sdk import _submission
from frontier_sdk._batcher import Batcher
from frontier_sdk._callbacks import Callbacks
from frontier_sdk._code import CannotShip, pack
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError, InvalidSpec
from frontier_sdk._executor import wrapping
from frontier_sdk._executor.future import CallFuture
from frontier_sdk._executor.job import FunctionJob
from frontier_sdk._options import write_options
from frontier_sdk._session import Session

_log = logging.getLogger("frontier_sdk")

_P = ParamSpec("_P")
_T = TypeVar("_T")

_ABANDON_SECONDS = 2


class _Call(NamedTuple):
    job: FunctionJob
    future: CallFuture
    task: Encoded


class _Cancellation(NamedTuple):
    job: FunctionJob
    task_index: int


class GridExecutor(Executor):
    """Made by `Client.executor`."""

    def __init__(self, session: Session, options: Mapping[str, Any]) -> None:
        written = write_options(options)
        self._session = session
        self._include = _submission._as_list(options.get("include"))
        self._options = {**options, "include": self._include}
        self._manner: dict[str, bool] = {}
        if written.HasField("quorum") and written.quorum != 1:
            self._manner = {"is_replicated": True, "is_compared": True}
        elif written.replicas > 1:
            self._manner = {"is_replicated": True}
        self._lock = threading.RLock()
        self._jobs: dict[str, FunctionJob] = {}
        """By the digest of their code. The newest, if a job was lost and made again."""
        self._open: dict[CallFuture, FunctionJob] = {}
        self._is_shut = self._is_ending = False
        self._ended = threading.Event()
        self._delivery = Callbacks()
        self._calls: Batcher[_Call] = Batcher(
            _send_calls, self._call_stored, self._call_failed, key=lambda call: call.job
        )
        self._cancellations: Batcher[_Cancellation] = Batcher(
            lambda all_: all_[0].job.cancel([each.task_index for each in all_]),
            stored=lambda *_: None,
            failed=lambda *_: None,  # The task goes with its job, at shutdown.
            key=lambda each: each.job,
        )
        session.dependents.add(self._abandon)
        atexit.register(self._at_exit)

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        """Returns at once. Raises `InvalidSpec` if the function or an argument cannot travel."""
        self._check_not_shut()
        function, given, named = wrapping.without_partials(fn, args, kwargs)
        job = self._job_for(function)
        parameters = {"args": wrapping.pack_arguments("args", list(given)), **self._manner}
        if named:
            parameters["kwargs"] = wrapping.pack_arguments("kwargs", named)
        task = _submission.encode(None, parameters)
        future = CallFuture(self._canceled)
        with self._lock:
            self._check_not_shut()
            self._open[future] = job
            self._calls.put(_Call(job, future, task))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Once the last future is done, the executor's jobs are removed from the server."""
        with self._lock:
            self._is_shut = True
            futures = list(self._open)
        if cancel_futures:
            for future in futures:
                future.cancel()
        self._end_if_idle()
        if wait and not self._delivery.is_calling:
            self._ended.wait()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and issubclass(kind, KeyboardInterrupt):
            self._abandon()
        else:
            self.shutdown()

    def _check_not_shut(self) -> None:
        if self._is_shut or self._session.connection.closed.is_set():
            raise RuntimeError(
                "cannot schedule new futures after shutdown, or after the client has closed"
            )

    def _job_for(self, function: wrapping.Function) -> FunctionJob:
        task_class = wrapping.task_class_for(function)
        try:
            digest = pack(task_class, self._include).digest
        except CannotShip as error:
            raise InvalidSpec(f"Cannot ship {task_class.__name__}: {error}") from None
        job = self._jobs.get(digest)
        if job is None or job.error:
            options = {**self._options, "name": self._options.get("name") or task_class.__name__}
            recipe = _submission.make_recipe(task_class, options, self._session.elements, False)
            with self._lock:
                if self._jobs.get(digest) is job:
                    self._jobs[digest] = FunctionJob(
                        self._session, recipe, self._delivery, self._settle
                    )
                job = self._jobs[digest]
        return job

    def _call_stored(self, call: _Call, index: int) -> None:
        job, future, _ = call
        with self._lock:
            future._index = index
            if future not in self._open:
                self._cancel_on_grid(job, index)
        self._delivery.call_soon(partial(job.stored, future, index))

    def _call_failed(self, call: _Call, error: Exception) -> None:
        self._delivery.call_soon(partial(self._settle, call.future, None, error))

    def _canceled(self, future: CallFuture) -> None:
        with self._lock:
            job = self._open.pop(future, None)
            if job and future._index is not None:
                self._cancel_on_grid(job, future._index)
        self._end_if_idle()

    def _cancel_on_grid(self, job: FunctionJob, index: int) -> None:
        if not self._is_ending:
            self._cancellations.put(_Cancellation(job, index))

    def _settle(self, future: CallFuture, value: object, error: Exception | None) -> None:
        try:
            future._settle(value, error)
        except BaseException:  # A callback that calls sys.exit() must not strand other futures.
            _log.exception("A callback failed.")
        if not future.cancelled():
            with self._lock:
                self._open.pop(future, None)
            self._end_if_idle()

    def _end_if_idle(self) -> None:
        if self._is_shut:
            with self._lock:
                if not (self._open or self._is_ending):
                    self._is_ending = True
                    self._delivery.call_soon(self._end)

    def _end(self) -> None:
        try:
            self._calls.close()
            self._remove_jobs(None)
            self._cancellations.close()
        finally:
            self._session.dependents.discard(self._abandon)
            atexit.unregister(self._at_exit)
            self._delivery.close()
            self._ended.set()

    def _remove_jobs(self, deadline: Deadline | None) -> None:
        for job in list(self._jobs.values()):
            try:
                job.remove(deadline)
            except FrontierError as error:
                if not self._session.connection.closed.is_set():
                    _log.warning("An executor's job is left on the server. %s", error)

    def _abandon(self) -> None:
        """Nobody will read the results, so end the futures and the work, without a long wait."""
        with self._lock:
            self._is_shut = True
            futures = list(self._open)
        for future in futures:
            error = FrontierError(
                "The client closed, or was interrupted, before this call finished. To wait for "
                "all calls, shut the executor down first, or use it in a `with` block."
            )
            self._settle(future, None, error)
        self._end_if_idle()
        if self._delivery.is_calling or not self._ended.wait(_ABANDON_SECONDS):
            self._remove_jobs(Deadline(0))

    def _at_exit(self) -> None:
        """As with the standard executors, a program ends only when its calls have."""
        if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
            self._abandon()
        else:
            self.shutdown()


def _send_calls(calls: list[_Call]) -> Iterator[int]:
    return calls[0].job.send([call.task for call in calls])
