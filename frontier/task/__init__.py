"""The task runtime: all that runs in a sandbox. It needs no threads and no compiled module."""
