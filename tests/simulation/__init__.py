"""The real scheduler and store, in a made-up world on a virtual clock. A seed decides everything.

    programs   what tasks compute, with the lineage that their checkpoints carry
    machines   providers, honest and not, and their connections
    users      clients and an admin
    server     steps the scheduler and the store as the keeper does
    checker    what must hold after each step
    verdicts   whether a task ended as it should have, or had a right not to end
    mirror     whether the store holds what the scheduler does
    story      what happened, to read and to count
    world      the clock: a stormy spell, then a calm one

Run many with `python -m tests.simulation --seeds 10000`, and read one with `--replay SEED`.
"""
