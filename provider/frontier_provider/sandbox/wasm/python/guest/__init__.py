"""What is baked into the component. It runs on CPython for WASI, as the package `_frontier`."""
