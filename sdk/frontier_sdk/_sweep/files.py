"""Files that parameters name. None is uploaded until every parameter has been accepted."""

from __future__ import annotations

import hashlib
import stat
from pathlib import Path

from frontier import DataElementID
from frontier.task.limits import GIB, MAX_ELEMENT_BYTES


class Files:
    def __init__(self) -> None:
        self.named: dict[Path, DataElementID] = {}

    def element(self, path: Path) -> DataElementID:
        if path not in self.named:
            try:
                found = path.stat()
                if not stat.S_ISREG(found.st_mode):
                    raise ValueError(f"{str(path)!r} is not a regular file. Name one that is.")
                if found.st_size > MAX_ELEMENT_BYTES:
                    raise ValueError(f"{str(path)!r} is over {MAX_ELEMENT_BYTES // GIB} GiB.")
                with open(path, "rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise ValueError(f"Cannot read {str(path)[:200]!r}: {error.strerror}.") from None
            self.named[path] = DataElementID(digest)
        return self.named[path]
