"""The `fd_`, `path_` and `sock_` functions of WASI preview 1, on a read-only file system."""

from __future__ import annotations

import struct
from itertools import islice
from typing import NoReturn

from frontier.wasi.parameters import MAX_PATH_BYTES
from frontier_provider.sandbox.wasm.command import abi
from frontier_provider.sandbox.wasm.command.abi import Errno, WasiError
from frontier_provider.sandbox.wasm.command.inputs import File, Folder, Node, Output
from frontier_provider.sandbox.wasm.command.memory import GuestMemory
from frontier_provider.sandbox.wasm.command.state import MAX_DESCRIPTORS, Descriptor, HostState

_FILETYPES = {
    File: abi.FILETYPE_REGULAR,
    Folder: abi.FILETYPE_DIRECTORY,
    Output: abi.FILETYPE_UNKNOWN,  # As for a pipe, so that C buffers what it prints.
}
_ROOT_NAME = b"/"
_DEVICE = 1
_LAST_ADVICE = 5
_CHANGING_RIGHTS = abi.RIGHT_WRITE | abi.RIGHT_ALLOCATE | abi.RIGHT_SET_SIZE
_SIZE = struct.Struct("<I")


class DescriptorCalls:
    """Each public method is the WASI function of its name."""

    def __init__(self, state: HostState, memory: GuestMemory) -> None:
        self._state = state
        self._memory = memory

    # Reading and writing. A bad pointer is found before anything changes.

    def fd_read(self, fd: int, vectors: int, count: int, size_out: int) -> None:
        descriptor = self._open(fd)
        descriptor.offset += self._read(descriptor, vectors, count, descriptor.offset, size_out)

    def fd_pread(self, fd: int, vectors: int, count: int, offset: int, size_out: int) -> None:
        if offset > abi.MAX_OFFSET:
            raise WasiError(Errno.INVAL)
        self._read(self._open(fd), vectors, count, offset, size_out)

    def fd_write(self, fd: int, vectors: int, count: int, size_out: int) -> None:
        descriptor = self._open(fd)
        if not (isinstance(descriptor.node, Output) and descriptor.rights & abi.RIGHT_WRITE):
            raise WasiError(Errno.BADF)
        buffers, size = self._memory.vectors(vectors, count)
        out, stream = self._memory.view(size_out, 4), self._state.streams[descriptor.node.name]
        for buffer in buffers:
            stream.write(buffer)
            self._state.echo.write(buffer)
        _SIZE.pack_into(out, 0, size)

    def fd_pwrite(self, fd: int, *_: int) -> None:
        raise WasiError(Errno.SPIPE if isinstance(self._open(fd).node, Output) else Errno.BADF)

    def fd_seek(self, fd: int, distance: int, whence: int, offset_out: int) -> None:
        descriptor = self._open(fd)
        origins = 0, descriptor.offset, _seekable(descriptor).size
        if whence >= len(origins):
            raise WasiError(Errno.INVAL)
        offset = origins[whence] + abi.signed(distance)
        if not 0 <= offset <= abi.MAX_OFFSET:
            raise WasiError(Errno.INVAL)
        self._memory.pack(offset_out, "<Q", offset)
        descriptor.offset = offset

    def fd_tell(self, fd: int, offset_out: int) -> None:
        self.fd_seek(fd, 0, 1, offset_out)

    def fd_advise(self, fd: int, _offset: int, _size: int, advice: int) -> None:
        _seekable(self._open(fd))
        if advice > _LAST_ADVICE:
            raise WasiError(Errno.INVAL)

    def fd_sync(self, fd: int) -> None:
        self._open(fd)

    fd_datasync = fd_sync

    def fd_readdir(self, fd: int, buffer: int, size: int, cookie: int, size_out: int) -> None:
        entries, out = self._folder(fd).entries, self._memory.view(buffer, size)
        listing = bytearray()
        rest = islice(entries.items(), min(cookie, len(entries)), None)
        for following, (name, node) in enumerate(rest, cookie + 1):
            if len(listing) >= size:
                break
            text = name.encode()
            kind = _FILETYPES[type(node)]
            listing += struct.pack("<QQIB3x", following, node.inode, len(text), kind) + text
        del listing[size:]  # A full buffer tells the program that there may be more.
        out[: len(listing)] = listing
        self._memory.pack(size_out, "<I", len(listing))

    # The table of descriptors

    def path_open(
        self,
        fd: int,
        _lookup: int,
        path: int,
        path_size: int,
        how: int,
        rights: int,
        inherited_rights: int,
        flags: int,
        fd_out: int,
    ) -> None:
        node = self._find(fd, path, path_size)
        if node is None:
            raise WasiError(Errno.ROFS if how & abi.OPEN_CREATE else Errno.NOENT)
        if how & abi.OPEN_CREATE and how & abi.OPEN_EXCLUSIVE:
            raise WasiError(Errno.EXIST)
        if isinstance(node, Folder):
            if rights & abi.RIGHT_WRITE or how & (abi.OPEN_CREATE | abi.OPEN_TRUNCATE):
                raise WasiError(Errno.ISDIR)
            rights &= ~abi.RIGHT_SEEK
        elif how & abi.OPEN_DIRECTORY:
            raise WasiError(Errno.NOTDIR)
        elif rights & abi.RIGHT_WRITE or how & abi.OPEN_TRUNCATE:
            raise WasiError(Errno.ROFS)
        table = self._state.descriptors
        free = next((number for number in range(MAX_DESCRIPTORS) if number not in table), None)
        if free is None:
            raise WasiError(Errno.MFILE)
        self._memory.pack(fd_out, "<I", free)
        table[free] = Descriptor(
            node,
            rights & abi.ALL_RIGHTS & ~_CHANGING_RIGHTS,
            abi.ALL_RIGHTS if isinstance(node, Folder) else inherited_rights & abi.ALL_RIGHTS,
            flags & abi.ALL_FD_FLAGS,
        )

    def fd_close(self, fd: int) -> None:
        self._open(fd)
        del self._state.descriptors[fd]

    def fd_renumber(self, fd: int, to: int) -> None:
        self._open(fd)
        self._open(to)
        self._state.descriptors[to] = self._state.descriptors.pop(fd)

    def fd_fdstat_get(self, fd: int, out: int) -> None:
        opened = self._open(fd)
        kind = _FILETYPES[type(opened.node)]
        self._memory.pack(
            out, "<BxH4xQQ", kind, opened.flags, opened.rights, opened.inherited_rights
        )

    def fd_fdstat_set_flags(self, fd: int, flags: int) -> None:
        descriptor = self._open(fd)
        if flags & ~abi.ALL_FD_FLAGS:
            raise WasiError(Errno.INVAL)
        descriptor.flags = flags

    def fd_fdstat_set_rights(self, fd: int, rights: int, inherited_rights: int) -> None:
        descriptor = self._open(fd)
        if rights & ~descriptor.rights or inherited_rights & ~descriptor.inherited_rights:
            raise WasiError(Errno.NOTCAPABLE)
        descriptor.rights, descriptor.inherited_rights = rights, inherited_rights

    def fd_prestat_get(self, fd: int, out: int) -> None:
        if not self._open(fd).preopened:
            raise WasiError(Errno.BADF)
        self._memory.pack(out, "<II", 0, len(_ROOT_NAME))

    def fd_prestat_dir_name(self, fd: int, buffer: int, size: int) -> None:
        if not self._open(fd).preopened:
            raise WasiError(Errno.BADF)
        if size < len(_ROOT_NAME):
            raise WasiError(Errno.NAMETOOLONG)
        self._memory.write(buffer, _ROOT_NAME)

    # Looking at files

    def fd_filestat_get(self, fd: int, out: int) -> None:
        self._stat(self._open(fd).node, out)

    def path_filestat_get(self, fd: int, _lookup: int, path: int, size: int, out: int) -> None:
        self._stat(self._existing(fd, path, size), out)

    def path_readlink(self, fd: int, path: int, size: int, *_: int) -> None:
        self._existing(fd, path, size)
        raise WasiError(Errno.INVAL)  # There are no links.

    # Changing files

    def fd_allocate(self, fd: int, _offset: int, _size: int) -> None:
        self.fd_pwrite(fd)

    def fd_filestat_set_size(self, fd: int, _size: int) -> None:
        self._open(fd)
        raise WasiError(Errno.INVAL)  # As ftruncate says of a file not open for writing.

    def fd_filestat_set_times(self, fd: int, *_: int) -> None:
        self._open(fd)
        raise WasiError(Errno.ROFS)

    def path_create_directory(self, fd: int, path: int, size: int) -> NoReturn:
        raise WasiError(Errno.ROFS if self._find(fd, path, size) is None else Errno.EXIST)

    def path_symlink(self, _target: int, _target_size: int, fd: int, path: int, size: int) -> None:
        self.path_create_directory(fd, path, size)

    def path_link(self, fd: int, _lookup: int, path: int, size: int, *new: int) -> None:
        self._existing(fd, path, size)
        self.path_create_directory(*new)

    def path_unlink_file(self, fd: int, path: int, size: int) -> NoReturn:
        self._existing(fd, path, size)
        raise WasiError(Errno.ROFS)

    path_remove_directory = path_unlink_file

    def path_rename(self, fd: int, path: int, size: int, *new: int) -> None:
        self._find(*new)
        self.path_unlink_file(fd, path, size)

    def path_filestat_set_times(self, fd: int, _lookup: int, path: int, size: int, *_: int) -> None:
        self.path_unlink_file(fd, path, size)

    # Sockets

    def sock_accept(self, fd: int, *_: int) -> None:
        self._open(fd)
        raise WasiError(Errno.NOTSOCK)

    sock_recv = sock_send = sock_shutdown = sock_accept

    def _open(self, fd: int) -> Descriptor:
        try:
            return self._state.descriptors[fd]
        except KeyError:
            raise WasiError(Errno.BADF) from None

    def _folder(self, fd: int) -> Folder:
        node = self._open(fd).node
        if not isinstance(node, Folder):
            raise WasiError(Errno.NOTDIR)
        return node

    def _find(self, fd: int, path: int, size: int) -> File | Folder | None:
        folder, raw = self._folder(fd), self._memory.view(path, size)
        if size > MAX_PATH_BYTES:
            raise WasiError(Errno.NAMETOOLONG)
        try:
            text = str(raw, "utf-8")
        except UnicodeDecodeError:
            raise WasiError(Errno.ILSEQ) from None
        if "\0" in text:
            raise WasiError(Errno.INVAL)
        return self._state.inputs.find(folder, text)

    def _existing(self, fd: int, path: int, size: int) -> File | Folder:
        node = self._find(fd, path, size)
        if node is None:
            raise WasiError(Errno.NOENT)
        return node

    def _read(self, opened: Descriptor, vectors: int, count: int, offset: int, out: int) -> int:
        file = opened.node
        if not (isinstance(file, File) and opened.rights & abi.RIGHT_READ):
            raise WasiError(Errno.ISDIR if isinstance(file, Folder) else Errno.BADF)
        buffers, _ = self._memory.vectors(vectors, count)
        size_out, size = self._memory.view(out, 4), 0
        for buffer in buffers:
            size += self._state.inputs.read_into(file, offset + size, buffer)
        _SIZE.pack_into(size_out, 0, size)
        return size

    def _stat(self, node: Node, out: int) -> None:
        size = node.size if isinstance(node, File) else 0
        # The three times are zero, so that replicas agree.
        self._memory.pack(out, "<QQB7xQQ24x", _DEVICE, node.inode, _FILETYPES[type(node)], 1, size)


def _seekable(descriptor: Descriptor) -> File:
    if not isinstance(descriptor.node, File):
        raise WasiError(Errno.SPIPE if isinstance(descriptor.node, Output) else Errno.BADF)
    return descriptor.node
