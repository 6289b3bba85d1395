"""Finds the system's shared libraries that Python's extension modules need."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

LOADER_CACHE = "/etc/ld.so.cache"

_SHARED_OBJECT = re.compile(r"[^\s:]+\.so(\.[0-9.]+)?")
_RESOLVED = re.compile(r"=> (/.*) \(0x[0-9a-f]+\)$", re.MULTILINE)
_BATCH = 200
# The C library opens this one by name, to end a thread.
_UNDECLARED = "libgcc_s.so.1"
# What the manylinux standard lets a wheel take from the system, less the libraries for displays.
_MANYLINUX = (
    *("libm.so.6", "libmvec.so.1", "libdl.so.2", "librt.so.1", "libpthread.so.0", "libutil.so.1"),
    *("libresolv.so.2", "libnsl.so.1", "libanl.so.1", "libstdc++.so.6", "libatomic.so.1"),
    *("libz.so.1", "libexpat.so.1", "libglib-2.0.so.0", "libgobject-2.0.so.0"),
    "libgthread-2.0.so.0",
)


def needed_by(folders: Iterable[str]) -> set[str]:
    """The path by which the loader would open each library that a module in `folders` needs."""
    found = _trace([_UNDECLARED], "/")
    for folder in folders:
        objects = list(_shared_objects(folder))
        for start in range(0, len(objects), _BATCH):
            found |= _trace(objects[start : start + _BATCH], folder)
    return found


@cache
def assumed_by_wheels() -> frozenset[str]:
    """A fixed list, because the loader must not see a stranger's file outside the sandbox."""
    return frozenset(_trace(list(_MANYLINUX), "/"))


def _shared_objects(folder: str) -> Iterator[str]:
    """Paths relative to `folder`, because LD_PRELOAD cannot hold the spaces that it may have."""
    # Every start of a provider passes tens of thousands of files here, and `os.walk` is slower.
    pending = ["."]
    while pending:
        parent = pending.pop()
        with suppress(OSError), os.scandir(f"{folder}/{parent}") as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    if entry.name not in ("__pycache__", "site-packages"):
                        pending.append(f"{parent}/{entry.name}")
                elif ".so" in entry.name:
                    path = f"{parent}/{entry.name}"
                    if _SHARED_OBJECT.fullmatch(path):
                        yield path


def _trace(objects: list[str], folder: str) -> set[str]:
    """Ask the loader, as `ldd` does. It lists what it would load, and runs none of it."""
    listing = subprocess.run(
        [sys.executable, "-I", "-S", "-c", ""],
        env={
            "LD_TRACE_LOADED_OBJECTS": "1",
            "LD_PRELOAD": " ".join(objects),
            "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", ""),
        },
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    ).stdout
    return {os.path.normpath(path) for path in _RESOLVED.findall(os.fsdecode(listing))}
