"""A host's process on any system. It confines nothing, so only WebAssembly may run in it.

Engine and host are joined by sockets alone, since Windows cannot wait on a pipe. The engine uses
`child`, and the host `link`.
"""
