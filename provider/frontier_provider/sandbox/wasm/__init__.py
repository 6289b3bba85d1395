"""The WebAssembly sandbox. `sandbox` is the engine's side; the rest runs inside a host."""
