"""What each kind of shipped code is wrapped in: four bytes, a version, and then msgpack."""

from __future__ import annotations

from typing import Any, NamedTuple

import msgpack

from frontier.task.codec import check_lengths
from frontier.task.limits import MAX_CODE_BYTES, MIB

UNPACKING_ERRORS = (ValueError, OverflowError, msgpack.UnpackException)


class BundleError(ValueError):
    """A bundle cannot be written or read, or lacks the class that was asked for."""


class Envelope(NamedTuple):
    magic: bytes
    version: int
    name: str
    """What messages call it."""
    how_to_shrink: str

    @property
    def header(self) -> bytes:
        return self.magic + bytes([self.version])

    def wrap(self, content: object) -> bytes:
        data: bytes = self.header + msgpack.packb(content)
        self.check_size(len(data))
        return data

    def unwrap(self, data: bytes, **options: Any) -> object:
        """The `options` are msgpack's. Raises only `BundleError`."""
        self.check_size(len(data))
        if not data.startswith(self.magic) or len(data) == len(self.magic):
            raise BundleError(f"this is not a Frontier {self.name}")
        version = data[len(self.magic)]
        if version > self.version:
            raise BundleError(
                f"the {self.name} has format {version} and this Frontier reads up to "
                f"{self.version}: upgrade Frontier on this machine"
            )
        if version != self.version:
            raise self.damaged()
        body = memoryview(data)[len(self.header) :]
        try:
            check_lengths(body)
            return msgpack.unpackb(body, **options)
        except UNPACKING_ERRORS:
            raise self.damaged() from None

    def check_size(self, size: int) -> None:
        if size > MAX_CODE_BYTES:
            raise BundleError(
                f"the {self.name} is over the limit of {MAX_CODE_BYTES // MIB} MiB: "
                f"{self.how_to_shrink}"
            )

    def damaged(self) -> BundleError:
        return BundleError(f"the {self.name} is damaged: submit the task again")
