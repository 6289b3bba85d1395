"""Stream a data element of any size through CRC-32, and resume in the middle of it.

Run it on the grid that FRONTIER_URL names, or else on a local one:

    python examples/stream_checksum.py [FILE]
"""

import argparse
import os
import sys
import zlib
from pathlib import Path

from frontier import DataElementID, Task, TaskStoppedException

CHECK_INPUT, CHECK_CRC = b"123456789", "CBF43926"
"""The check value by which catalogues of CRCs identify CRC-32/ISO-HDLC."""


class StreamChecksum(Task):
    data: DataElementID
    block_bytes: int = 2**20

    # What a checkpoint adds.
    offset: int = 0
    crc: int = 0

    def run(self) -> None:
        element = self.context.get_data_element(self.data)
        with element.get_stream() as stream:
            stream.seek(self.offset)
            while block := stream.read(self.block_bytes):
                self.crc = zlib.crc32(block, self.crc)
                self.offset += len(block)
                self.context.report_progress(self.offset, element.length)

                stopping = self.stop_requested
                if stopping or self.context.should_checkpoint():
                    # A checkpoint replaces all parameters, so it must name the element again.
                    given = {"data": self.data, "block_bytes": self.block_bytes}
                    self.context.log_checkpoint({**given, "offset": self.offset, "crc": self.crc})
                if stopping:
                    raise TaskStoppedException
        self.context.post_results({"bytes": self.offset, "crc32": f"{self.crc:08X}"})


def checksum_here(path: Path) -> str:
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(2**20):
            crc = zlib.crc32(block, crc)
    return f"{crc:08X}"


def main() -> int:
    from frontier_sdk import Client

    parser = argparse.ArgumentParser(description="Compute a file's CRC-32 on a Frontier grid.")
    parser.add_argument("file", nargs="?", type=Path, help="by default, the standard check input")
    file = parser.parse_args().file
    try:
        expected = checksum_here(file) if file else CHECK_CRC
    except OSError as error:
        parser.error(f"cannot read {file}: {error.strerror}")

    with Client() if os.environ.get("FRONTIER_URL") else Client.local(providers=1) as client:
        data = client.upload(file or CHECK_INPUT)
        results = client.submit(StreamChecksum, {"data": data}).result()

    print(f"CRC-32 of {results['bytes']:,} bytes: {results['crc32']} (expected: {expected})")
    verified = results["crc32"] == expected
    print("verified" if verified else "WRONG")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
