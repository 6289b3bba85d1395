"""The parts of a client that its jobs and handles share."""

from __future__ import annotations

from contextlib import ExitStack

from frontier.wire.invite import Invite
from frontier_sdk._callbacks import Callbacks
from frontier_sdk._connection import Connection
from frontier_sdk._elements import Elements
from frontier_sdk._submission import Submitter
from frontier_sdk._tracker import Tracker


class Session:
    def __init__(self, invite: Invite) -> None:
        self.connection = Connection(invite)
        self.stub = self.connection.stub
        self.call = self.connection.call
        self.elements = Elements(self.connection)
        self.submitter = Submitter(self.connection, self.elements)
        self.tracker = Tracker(self.connection)
        self.callbacks = Callbacks()
        self.owned = ExitStack()
        """What closes after the session. Kept here, as a handle may outlive its `Client`."""
        self.last_removal = object()
        """Replaced whenever this client removes a task."""

    def close(self) -> None:
        with self.owned:
            self.tracker.settle()
            self.callbacks.close()
            self.connection.close()
