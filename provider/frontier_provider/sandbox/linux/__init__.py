"""Every call that only Linux has. Nothing outside this package makes one.

The engine uses `child` and `libraries`. A new host runs `confine`, which uses the rest.
"""
