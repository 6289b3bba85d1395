"""`frontier pilot`: providers as jobs of a batch system.

`command` reads the flags and becomes the `keeper`, which submits pilots through `batch` and
replaces them as `roster` decides. Each pilot is a `node`. The two sides speak only by `papers`.
"""
