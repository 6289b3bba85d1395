"""What the argument of `Program` means, and reading it."""

from __future__ import annotations

import os
import re
import stat
import tempfile
from pathlib import Path
from urllib.parse import unquote, urlsplit

from frontier.program.package import File
from frontier_sdk._program.archives import MAX_ARCHIVE_BYTES, read_file
from frontier_sdk._program.contents import TOO_LARGE, read_folder

SYSTEM_FOLDERS = ("/bin/", "/sbin/", "/usr/bin/", "/usr/sbin/")
_SYSTEM = "system:"
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)


class Source:
    """Its meaning follows from its text alone, never from what this machine has installed."""

    executable: str | None = None
    """The provider's own program, if it names one."""
    shown: str
    """Without the login and the query of an address, which may be secret."""

    def __init__(self, given: str | os.PathLike[str]) -> None:
        self._remote: str | None = None
        self._fetched: list[File] | None = None
        if not isinstance(given, str | os.PathLike):
            raise ValueError(f"the source must be a path or an address, not {type(given).__name__}")
        if given == "" or "\0" in os.fsdecode(given):
            raise ValueError("the source is empty or holds a NUL: give a path or an address")
        if isinstance(given, str) and given.startswith((_SYSTEM, *SYSTEM_FOLDERS)):
            self.shown = self.executable = given.removeprefix(_SYSTEM)
        elif isinstance(given, str) and (given.startswith("rsync:") or _SCHEME.match(given)):
            self._remote, self.shown = given, _checked_address(given)
        else:
            self.shown = os.path.abspath(os.path.expanduser(os.fsdecode(given)))

    @property
    def name(self) -> str:
        last = self.shown.replace(os.sep, "/").rstrip("/").rpartition("/")[2]
        return (unquote(last) if self._remote else last) or "program"

    def read(self) -> list[File]:
        """Raises `OSError` or `ValueError`."""
        if self._remote is None:
            return _read_local(Path(self.shown))
        if self._fetched is None:
            self._fetched = self._fetch(self._remote)
        return self._fetched

    def _fetch(self, address: str) -> list[File]:
        from frontier_sdk._program import fetch  # Late: most programs are local.

        if not address.lower().startswith("rsync:"):
            return read_file(fetch.download(address), self.name)
        with tempfile.TemporaryDirectory(prefix="frontier-rsync-") as folder:
            return _read_local(fetch.rsync(_for_rsync(address), Path(folder)))


def _checked_address(address: str) -> str:
    if not _SCHEME.match(address):
        _for_rsync(address)
        return address
    parts = urlsplit(address)
    if parts.scheme not in ("http", "https", "rsync"):
        raise ValueError(f"{parts.scheme}:// is not supported: use http(s), rsync or a local path")
    if not parts.hostname or parts.port == 0:
        raise ValueError("the address names no host to fetch from")
    if parts.scheme == "rsync":
        _for_rsync(address)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _for_rsync(address: str) -> str:
    is_url = bool(_SCHEME.match(address))
    rest = address[len("rsync://" if is_url else "rsync:") :]
    # After "--" rsync reads no option, but it hands the user and the host on to ssh.
    if not rest or rest.startswith("-") or "@-" in re.split("[:/]", rest)[0]:
        raise ValueError("write an rsync source as rsync:host:path or rsync://host/module/path")
    return f"rsync://{rest}" if is_url else rest


def _read_local(path: Path) -> list[File]:
    try:
        found = path.stat()
    except FileNotFoundError:
        raise ValueError(
            "there is no such file or folder. For a program that providers have, "
            "give a string like '/bin/echo' or 'system:/usr/local/bin/tool'"
        ) from None
    if stat.S_ISDIR(found.st_mode):
        return read_folder(path)
    if not stat.S_ISREG(found.st_mode):
        raise ValueError("it is not a file or a folder")
    if found.st_size > MAX_ARCHIVE_BYTES:
        raise ValueError(TOO_LARGE)
    return read_file(path.read_bytes(), path.name)
