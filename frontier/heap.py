"""Python's garbage collector, in a process that is a server or a provider and nothing else."""

import gc


def collect_garbage_seldom() -> None:
    """Call once the modules are loaded. By default, it runs many times for one batch of tasks."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
