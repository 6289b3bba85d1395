"""Python tasks on CPython inside wasmtime. Importing this package does not import wasmtime."""
