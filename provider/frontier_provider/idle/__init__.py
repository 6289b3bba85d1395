"""Working only while the machine's owner does not need it.

`policy` decides, from what `desktop` and `load` observe. `watch` joins them to the engine.
`sensor` is the process that `desktop` asks.
"""
