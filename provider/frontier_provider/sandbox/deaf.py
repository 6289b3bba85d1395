"""The listener for a run that is no task's: a probe, or a teardown."""

from __future__ import annotations

from frontier_provider.sandbox.contract import Spec, StoredValue, Value

_KEPT_BYTES = 2000


class Deaf:
    """Implements `contract.Listener`, and keeps only the end of the output."""

    def __init__(self) -> None:
        self.output = b""

    def on_progress(self, value: float, total: float | None) -> None: ...

    def on_output(self, data: bytes) -> None:
        self.output = (self.output + data)[-_KEPT_BYTES:]

    def on_results(self, results: Value) -> None:
        if isinstance(results, StoredValue):
            results.path.unlink(missing_ok=True)

    def on_checkpoint(self, spec: Spec) -> None:
        self.on_results(spec.parameters)

    async def read_element(self, digest: str, offset: int, size: int) -> bytes:
        raise LookupError(digest)
