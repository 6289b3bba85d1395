"""Runs a WASI preview 1 command as a task.

WASI is implemented here, over the `Door`, because wasmtime's own can neither read data elements nor
be saved in a checkpoint. `runtime` compiles a module and `run` runs it once. The program calls
`preview1`, `descriptors` and `header`, through `linking`; all they remember is in `state`.
"""
