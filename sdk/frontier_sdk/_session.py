"""The parts of a client that its jobs and handles share."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

from frontier.wire.invite import Invite
from frontier_sdk._callbacks import Callbacks
from frontier_sdk._connection import Connection
from frontier_sdk._elements import Elements
from frontier_sdk._signing import Signer, submission_key, throwaway_key
from frontier_sdk._submission import Submitter
from frontier_sdk._tracker import Tracker


class OwnGrid:
    """Holds the local grid of a session that has one."""

    def __init__(self) -> None:
        self.present = False
        self.closing = ExitStack()

    def push(self, grid: ExitStack) -> None:
        self.present = True
        self.closing.push(grid)


class Session:
    def __init__(self, invite: Invite) -> None:
        self.connection = Connection(invite)
        self.stub = self.connection.stub
        self.call = self.connection.call
        self.elements = Elements(self.connection)
        self.owned = owned = OwnGrid()
        """It closes after the session. Kept here, as a handle may outlive its `Client`."""
        # A local grid leaves no trace, not even a key.
        signer = Signer(lambda: throwaway_key() if owned.present else submission_key())
        self.submitter = Submitter(self.connection, self.elements, signer)
        self.tracker = Tracker(self.connection)
        self.callbacks = Callbacks()
        self.dependents: set[Callable[[], None]] = set()
        """Called as the session closes, while they can still reach the server."""
        self.last_removal = object()
        """Replaced whenever this client removes a task."""

    def close(self) -> None:
        with self.owned.closing:
            for close in self.dependents.copy():
                close()
            self.tracker.settle()
            self.callbacks.close()
            self.connection.close()
