"""All that a program can read: stdin, and a tree of files made from its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from frontier.task.door import Door
from frontier.task.limits import KIB, MIB
from frontier.task.values import DataElementID
from frontier_provider.sandbox.wasm.command.abi import Errno, WasiError

_BLOCK_BYTES = 256 * KIB
_CACHED_BLOCKS = 16
_MAX_READ_BYTES = MIB


@dataclass(eq=False, slots=True)
class File:
    inode: int
    size: int
    content: bytes | DataElementID


@dataclass(eq=False, slots=True)
class Folder:
    inode: int
    entries: dict[str, File | Folder] = field(default_factory=dict)
    """With `.` and `..`."""


@dataclass(eq=False, slots=True)
class Output:
    """Stdout or stderr."""

    inode: int
    name: str


Node = File | Folder | Output


class Inputs:
    """The same parameters give the same inodes on every provider; checkpoints rely on it."""

    def __init__(self, door: Door, parameters: Mapping[str, Any]) -> None:
        self._door = door
        self._block = lru_cache(_CACHED_BLOCKS)(self._fetch_block)
        self._recent: tuple[File | None, int, memoryview] = None, 0, memoryview(b"")
        self.nodes: dict[int, Node] = {}
        self._add_file(parameters.get("stdin", b""))
        self.nodes.update({2: Output(2, "stdout"), 3: Output(3, "stderr")})
        self.root = self._add_folder(None)
        self.has_files = "files" in parameters
        for path, content in sorted(parameters.get("files", {}).items()):
            *names, last = path.split("/")
            folder = self.root
            for name in names:
                child = folder.entries.get(name)
                if not isinstance(child, Folder):
                    child = folder.entries[name] = self._add_folder(folder)
                folder = child
            folder.entries[last] = self._add_file(content)

    def find(self, start: Folder, path: str) -> File | Folder | None:
        """None if only the last name is missing. As in a chroot, the root is its own parent."""
        if not path:
            raise WasiError(Errno.NOENT)
        node: File | Folder | None = self.root if path[0] == "/" else start
        for name in path.split("/"):
            if isinstance(node, File):
                raise WasiError(Errno.NOTDIR)
            if name:
                if node is None:
                    raise WasiError(Errno.NOENT)
                node = node.entries.get(name)
        return node

    def read_into(self, file: File, offset: int, buffer: memoryview) -> int:
        """Fills the buffer unless the file ends, so no program sees how the bytes were fetched."""
        wanted = len(buffer)
        recent, start, block = self._recent
        if file is recent and start <= offset <= start + len(block) - wanted:
            buffer[:] = block[offset - start : offset - start + wanted]
            return wanted
        wanted = max(0, min(wanted, file.size - offset))
        content = file.content
        if isinstance(content, bytes):
            buffer[:wanted] = memoryview(content)[offset : offset + wanted]
            return wanted
        done = 0
        while done < wanted:
            at, left = offset + done, wanted - done
            if left >= _BLOCK_BYTES:
                piece = memoryview(self._fetch(content.digest, at, min(left, _MAX_READ_BYTES)))
            else:
                skip = at % _BLOCK_BYTES
                block = self._block(content.digest, at - skip, file.size)
                self._recent = file, at - skip, block
                piece = block[skip : skip + left]
            buffer[done : done + len(piece)] = piece
            done += len(piece)
        return wanted

    def _fetch_block(self, digest: str, offset: int, length: int) -> memoryview:
        return memoryview(self._fetch(digest, offset, min(_BLOCK_BYTES, length - offset)))

    def _fetch(self, digest: str, offset: int, size: int) -> bytes:
        pieces = []
        while size:
            pieces.append(piece := self._door.read_element(digest, offset, size))
            if not piece:
                raise OSError(f"data element {digest} ended early, at byte {offset}")
            offset, size = offset + len(piece), size - len(piece)
        return b"".join(pieces)

    def _add_file(self, content: bytes | str | DataElementID) -> File:
        if isinstance(content, str):
            content = content.encode()
        if isinstance(content, bytes):
            size = len(content)
        else:
            size = self._door.element_length(content.digest)
        file = File(len(self.nodes) + 1, size, content)
        self.nodes[file.inode] = file
        return file

    def _add_folder(self, parent: Folder | None) -> Folder:
        folder = Folder(len(self.nodes) + 1)
        folder.entries.update({".": folder, "..": parent or folder})
        self.nodes[folder.inode] = folder
        return folder
