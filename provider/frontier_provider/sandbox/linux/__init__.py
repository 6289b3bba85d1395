"""Every call that only Linux has. Nothing outside this package makes one.

The engine uses `child` and `libraries`. A new host uses `link`, and runs `confine`, which uses the
rest. For programs, `tree_child`, `tree` and `enclosure` take those three parts.

Modules assert the platform so that mypy skips them on others, and refuses any unguarded use.
"""
