"""A task that tells which host ran it."""

import os

from frontier import Task


class Locates(Task):
    @classmethod
    def setup(cls):
        print("setting up")

    def run(self):
        print("running")
        self.context.post_results({"pid": os.getpid()})
