"""The numbers of WASI preview 1."""

from __future__ import annotations

import enum


class Errno(enum.IntEnum):
    BADF = 8
    EXIST = 20
    FAULT = 21
    ILSEQ = 25
    INVAL = 28
    ISDIR = 31
    MFILE = 33
    NAMETOOLONG = 37
    NOENT = 44
    NOSYS = 52
    NOTDIR = 54
    NOTSOCK = 57
    ROFS = 69
    SPIPE = 70
    NOTCAPABLE = 76


class WasiError(Exception):
    """A call fails, and the program is given this errno."""

    def __init__(self, errno: Errno) -> None:
        self.errno = errno


FILETYPE_UNKNOWN, FILETYPE_DIRECTORY, FILETYPE_REGULAR = 0, 3, 4
OPEN_CREATE, OPEN_DIRECTORY, OPEN_EXCLUSIVE, OPEN_TRUNCATE = 1, 2, 4, 8
ALL_FD_FLAGS = 0b11111

RIGHT_READ = 1 << 1
RIGHT_SEEK = 1 << 2
RIGHT_TELL = 1 << 5
RIGHT_WRITE = 1 << 6
RIGHT_ALLOCATE = 1 << 8
RIGHT_SET_SIZE = 1 << 22
ALL_RIGHTS = (1 << 30) - 1

MAX_OFFSET = 2**63 - 1


def signed(value: int) -> int:
    """An i64 argument, which arrives unsigned, with its sign."""
    return value - 2**64 if value > MAX_OFFSET else value
