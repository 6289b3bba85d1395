"""What the standard library lacks on WebAssembly."""

MISSING = frozenset({"ctypes", "multiprocessing", "socket", "sqlite3", "ssl", "subprocess"})
