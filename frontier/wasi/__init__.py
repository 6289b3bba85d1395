"""What clients and providers agree on about WebAssembly programs: imports and parameters."""
