"""Holding a confined task at a known point until the test lets it go on.

A signal is all that reaches a host past its engine, so this works while the server or the engine
is dead. Gate N is real-time signal N, which a host catches only while it waits there.
"""

import signal
import time


def wait_at(task, gate):
    """Until the gate is opened, or the task is asked to stop."""
    opened = []
    signal.signal(signal.SIGRTMIN + gate, lambda *_: opened.append(True))
    while not (opened or task.stop_requested):
        time.sleep(0.01)
    signal.signal(signal.SIGRTMIN + gate, signal.SIG_IGN)
