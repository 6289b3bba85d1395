"""One Watch stream for all that a client follows, opened again whenever it breaks."""

from __future__ import annotations

import itertools
import logging
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import grpc

from frontier.wire import tls
from frontier.wire.backoff import backoff
from frontier.wire.v1.client_pb2 import Follow, Target, Update, WatchRequest
from frontier_sdk._connection import PATIENCE_SECONDS, Connection, closed_error, explain, is_passing
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError

_log = logging.getLogger("frontier_sdk")

News = Update | FrontierError
Listener = Callable[[News], None]
"""Called on the tracker's thread, so it must not block. After an error it is called no more."""

_Outbox = queue.SimpleQueue[Follow | int | None]
"""Follows to begin, the IDs of follows to end, and None when the stream is over."""

_WISHES_PER_REQUEST = 1000
_STATUSES_KEPT = 100


class Inbox:
    def __init__(self, target: Target) -> None:
        self._news: queue.SimpleQueue[News] = queue.SimpleQueue()
        self._of_one_task = target.HasField("index")

    def put(self, news: News) -> None:
        # Each status of a task outdates those before it, so a slow reader can skip the oldest.
        if self._of_one_task and self._news.qsize() >= _STATUSES_KEPT:
            with suppress(queue.Empty):
                self._news.get_nowait()
        self._news.put(news)

    def get(self, deadline: Deadline) -> Update | None:
        """None if the deadline comes first."""
        try:
            news = self._news.get(timeout=deadline.left())
        except queue.Empty:
            return None
        if isinstance(news, FrontierError):
            raise news
        return news


class Tracker:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._ids = itertools.count()
        # Reentrant, because the collector may close an abandoned `watch()` at any point.
        self._lock = threading.RLock()
        self._follows: dict[int, tuple[Follow, Listener]] = {}
        self._outbox: _Outbox | None = None
        """None while no thread is running."""

    def follow(self, target: Target, only_finished: bool, listener: Listener) -> int:
        follow = Follow(id=next(self._ids), target=target, only_finished=only_finished)
        with self._lock:
            self._follows[follow.id] = follow, listener
            if self._outbox is None:
                self._outbox = queue.SimpleQueue()
                threading.Thread(target=self._run, name="frontier-tracker", daemon=True).start()
            self._outbox.put(follow)
        return follow.id

    def unfollow(self, follow_id: int) -> None:
        with self._lock:
            if self._follows.pop(follow_id, None) and self._outbox:
                self._outbox.put(follow_id)

    def settle(self) -> None:
        """Wait until every listener has had its share of the message that is being handed out."""
        with self._lock:
            pass

    @contextmanager
    def inbox(self, target: Target, only_finished: bool) -> Iterator[Inbox]:
        inbox = Inbox(target)
        follow_id = self.follow(target, only_finished, inbox.put)
        try:
            yield inbox
        finally:
            self.unfollow(follow_id)

    def _run(self) -> None:
        error = self._follow_until_refused()
        with self._lock:
            follows, self._follows, self._outbox = self._follows, {}, None
        for _, listener in follows.values():
            listener(type(error)(*error.args))

    def _follow_until_refused(self) -> FrontierError:
        waits, silence = backoff(1), Deadline(PATIENCE_SECONDS)
        while not self._connection.closed.is_set():
            try:
                for _ in self._stream():
                    waits, silence = backoff(1), Deadline(PATIENCE_SECONDS)
            except grpc.RpcError as error:
                if not is_passing(error):
                    return explain(error)
            except ValueError:
                break  # gRPC's word for a closed channel.
            if not silence.left():
                self._say_why()
                silence = Deadline(10 * PATIENCE_SECONDS)
            self._connection.recover(next(waits))
        return closed_error()

    def _stream(self) -> Iterator[None]:
        """Deliver what one stream brings, yielding after each message."""
        outbox: _Outbox = queue.SimpleQueue()
        with self._lock:
            self._outbox = outbox
            for follow, _ in list(self._follows.values()):
                outbox.put(follow)
        try:
            metadata = self._connection.invite.metadata
            for response in self._connection.stub.Watch(_requests(outbox), metadata=metadata):
                with self._lock:
                    for update in response.updates:
                        if followed := self._follows.get(update.follow_id):
                            followed[1](update)
                yield
        finally:
            outbox.put(None)

    def _say_why(self) -> None:
        try:
            tls.find_server(self._connection.invite)
        except (tls.Unreachable, tls.Untrusted) as error:
            _log.warning("%s Still waiting.", error)


def _requests(outbox: _Outbox) -> Iterator[WatchRequest]:
    while True:
        wishes = [outbox.get()]
        wishes += [outbox.get() for _ in range(min(outbox.qsize(), _WISHES_PER_REQUEST))]
        if any(wish is None for wish in wishes):
            return
        yield WatchRequest(
            follow=[wish for wish in wishes if isinstance(wish, Follow)],
            unfollow=[wish for wish in wishes if isinstance(wish, int)],
        )
