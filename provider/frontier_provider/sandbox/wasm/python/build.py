"""Builds CPython and the task runtime into one component, compiles it, and keeps the result.

The result is native code that a host runs, so it is used only where no other user could have
written it. Its name is `KEY-DIGEST.cwasm`: a hash of all that went into it, and one of its bytes.
"""

from __future__ import annotations

import hashlib
import importlib.metadata
import logging
import os
import platform
import stat
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import msgpack
from filelock import FileLock, Timeout

import frontier
from frontier.disk import clear_away, make_private_folder, move_durably

_log = logging.getLogger(__name__)

_HERE = Path(__file__).parent
_BUILD_SECONDS = 1800
# Not at once, because providers of different versions may share the cache.
_STALE_SECONDS = 7 * 24 * 3600


def compiled_runtime(cache_dir: Path) -> Path:
    """The file for `PythonRuntime`, built if need be. Blocks. Raises `OSError` with the cause."""
    folder = make_private_folder(make_private_folder(cache_dir) / "python").resolve()
    _refuse_if_shared(folder)
    sources = _sources()
    key = _key(sources)
    lock = FileLock(folder / "lock", mode=0o600)
    try:
        lock.acquire(timeout=1)
    except Timeout:
        _log.info("Waiting for another process, which is preparing Python for WebAssembly.")
        lock.acquire()
    try:
        compiled = _find(folder, key) or _build(folder, key, sources)
        os.utime(compiled)
        _remove_stale(folder)
    finally:
        lock.release()
    return compiled


def _sources() -> dict[str, bytes]:
    """All that is baked in, by its path in the guest."""
    core = Path(frontier.__file__).parent
    groups = {
        "frontier": [core / "__init__.py"],
        "frontier/task": [*core.glob("task/*.py")],
        "msgpack": [*Path(msgpack.__file__).parent.glob("*.py")],
        "_frontier": [*_HERE.glob("guest/*.py"), _HERE / "guest/world.wit"],
    }
    return {
        f"{package}/{path.name}": path.read_bytes()
        for package, paths in groups.items()
        for path in sorted(paths)
    }


def _key(sources: dict[str, bytes]) -> str:
    try:
        versions = [importlib.metadata.version(name) for name in ("componentize-py", "wasmtime")]
    except importlib.metadata.PackageNotFoundError as error:
        raise OSError(f"{error.name} is not installed: reinstall Frontier") from None
    recipe = [
        path.read_bytes() for path in (_HERE / "compile.py", _HERE.parent / "engine_config.py")
    ]
    inputs = msgpack.packb([versions, recipe, sys.platform, _processor(), sources])
    return hashlib.sha256(inputs).hexdigest()[:24]


def _processor() -> list[str]:
    """The code uses this CPU's extensions, and a home directory may be shared between machines."""
    try:
        with open("/proc/cpuinfo") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        features = platform.processor()
    return [platform.machine(), features]


def _find(folder: Path, key: str) -> Path | None:
    for path in folder.glob(f"{key}-*.cwasm"):
        status = path.lstat()
        if stat.S_ISREG(status.st_mode) and _is_ours(status) and path.name == _name(key, path):
            return path
        _log.warning("Discarding %s, which is damaged or open to other users.", path)
        clear_away(path)
    return None


def _name(key: str, compiled: Path) -> str:
    with open(compiled, "rb") as file:
        return f"{key}-{hashlib.file_digest(file, 'sha256').hexdigest()[:32]}.cwasm"


def _build(folder: Path, key: str, sources: dict[str, bytes]) -> Path:
    _log.info("Preparing Python for WebAssembly. This is done once, and takes about a minute.")
    started = time.monotonic()
    work = Path(tempfile.mkdtemp(prefix="building-", dir=folder))
    try:
        for name, content in sources.items():
            path = work / "source" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        built = _compile(work)
        built.chmod(0o600)
        compiled = folder / _name(key, built)
        move_durably(built, compiled)
    finally:
        clear_away(work)
    _log.info("Python for WebAssembly is ready, after %.0f s.", time.monotonic() - started)
    return compiled


def _compile(work: Path) -> Path:
    failed = "Python for WebAssembly could not be built"
    # The toolchain unpacks itself into a temporary folder, which thus goes with the rest.
    environment = os.environ | dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(work))
    # A backtrace of the toolchain would bury the cause of a failure.
    environment |= dict.fromkeys(("RUST_BACKTRACE", "RUST_LIB_BACKTRACE"), "0")
    try:
        process = subprocess.run(
            [sys.executable, "-P", "-m", f"{__package__}.compile", work],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_BUILD_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{failed} in {_BUILD_SECONDS // 60} minutes") from None
    if process.returncode:
        said = process.stderr.decode(errors="replace").strip()[-2000:]
        raise OSError(f"{failed}: {said or f'its process ended with code {process.returncode}'}")
    return work / "compiled"


def _remove_stale(folder: Path) -> None:
    # The lock is held, so these were left by builds that were killed.
    for path in folder.glob("building-*"):
        clear_away(path)
    for path in folder.glob("*.cwasm"):
        with suppress(OSError):
            if time.time() - path.lstat().st_mtime > _STALE_SECONDS:
                path.unlink()


def _refuse_if_shared(folder: Path) -> None:
    unsafe = [path for path in folder.parents if _lets_others_replace(path)]
    if not _is_ours(folder.stat()):
        unsafe.insert(0, folder)
    if unsafe:
        raise OSError(
            f"other users can change {unsafe[0]}, so compiled code cannot be kept in {folder}: "
            "make it yours alone (chmod go-w), or use another cache folder"
        )


if sys.platform == "win32":
    # Modes mean nothing here. A user's profile, which holds the cache, is private by its ACL.

    def _is_ours(status: os.stat_result) -> bool:
        return True

    def _lets_others_replace(parent: Path) -> bool:
        return False

else:
    import grp
    import pwd

    def _is_ours(status: os.stat_result) -> bool:
        return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)

    def _lets_others_replace(parent: Path) -> bool:
        status = parent.stat()
        # In a user namespace, root goes by another number.
        if status.st_uid not in (os.geteuid(), 0, os.stat("/").st_uid):
            return True
        if status.st_mode & stat.S_ISVTX:
            return False
        if status.st_mode & stat.S_IWOTH:
            return True
        return bool(status.st_mode & stat.S_IWGRP) and not _is_own_group(status.st_gid)

    def _is_own_group(gid: int) -> bool:
        """Many systems give each user a group of one, and make folders writable by it."""
        try:
            group, user = grp.getgrgid(gid), pwd.getpwuid(os.geteuid()).pw_name
        except KeyError:
            return False
        return group.gr_name == user and set(group.gr_mem) <= {user}
