"""A checkpoint may wait in the spool for hours after it was checked, and change meanwhile."""

import hashlib

import pytest

from frontier.task.codec import encode
from frontier_provider.sandbox.contract import StoredValue
from tests.sandbox.rig import run

COUNTS = """
class Main(Task):
    blob: bytes

    def run(self):
        self.context.post_results({"zeros": self.blob.count(0)})
"""


@pytest.mark.parametrize("size", [70_000, 1_000_000])
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-9] + b"\1" + data[-8:], lambda data: data[:-9], lambda data: b""],
    ids=["changed", "cut", "emptied"],
)
async def test_a_task_never_starts_from_a_damaged_file(rig, tmp_path, size, damage):
    data = encode({"blob": bytes(size)}).data
    digest = hashlib.sha256(data).hexdigest()
    value = StoredValue(tmp_path / digest, digest, len(data))
    async with rig.host(COUNTS) as host:
        value.path.write_bytes(data)
        assert (await run(host, parameters=value))[1].results == {"zeros": size}
        value.path.write_bytes(damage(data))
        with pytest.raises(OSError, match="damaged"):  # The machine's fault, not the task's.
            await run(host, parameters=value)
    assert not value.path.exists()  # So the cache fetches it again.
