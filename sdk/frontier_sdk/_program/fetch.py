"""Fetching a program over http(s) or rsync. Failures are `ValueError`s."""

from __future__ import annotations

import base64
import http.client
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request as web
from contextlib import suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote, urlsplit

from frontier.program.package import MAX_FILES
from frontier_sdk._program.archives import MAX_ARCHIVE_BYTES
from frontier_sdk._program.contents import LEFT_OUT, TOO_LARGE

SILENCE_SECONDS = 30
TOTAL_SECONDS = 600
_MEASURE_SECONDS = 0.1
_TOO_SLOW = "fetching it took too long: fetch it yourself, and give its local path"


class _Redirects(web.HTTPRedirectHandler):
    def redirect_request(
        self,
        req: web.Request,
        fp: IO[bytes],
        code: int,
        msg: str,
        headers: http.client.HTTPMessage,
        newurl: str,
    ) -> web.Request | None:
        fp.close()  # Or urllib would read its body, however long.
        if urlsplit(newurl).scheme not in ("https", req.type):
            raise ValueError("it redirects to a less secure protocol: give the final address")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def download(url: str) -> bytes:
    deadline = time.monotonic() + TOTAL_SECONDS
    data = bytearray()
    try:
        with web.build_opener(_Redirects).open(_request(url), timeout=SILENCE_SECONDS) as response:
            if (response.length or 0) > MAX_ARCHIVE_BYTES:
                raise ValueError(TOO_LARGE)
            while piece := response.read1(1 << 16):
                data += piece
                if len(data) > MAX_ARCHIVE_BYTES:
                    raise ValueError(TOO_LARGE)
                if time.monotonic() > deadline:
                    raise ValueError(_TOO_SLOW)
            if response.length:
                raise ValueError("the download was cut short: try again")
    except urllib.error.HTTPError as error:
        error.close()
        raise ValueError(f"the web server answered {error.code}: check the address") from None
    except OSError as error:
        cause = getattr(error, "reason", None) or error
        raise ValueError(f"the download failed ({cause}): check the address") from None
    except http.client.HTTPException as error:
        raise ValueError(f"the download failed ({type(error).__name__}): try again") from None
    return bytes(data)


def _request(url: str) -> web.Request:
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    path, query = (quote(text, safe="%/:=&?~+!$,;'@()*[]") for text in (parts.path, parts.query))
    request = web.Request(parts._replace(netloc=host, path=path, query=query).geturl())
    if login:
        secret = base64.b64encode(unquote(login).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {secret}")
    return request


def rsync(address: str, folder: Path) -> Path:
    """Copy a file or a folder into the empty `folder`, and give the path to read it from."""
    program = shutil.which("rsync")
    if program is None:
        raise ValueError("rsync is not installed here: install it, or give a local path")
    command = [
        *(program, "--recursive", "--links", "--perms", "--chmod=Du+rwx,Fu+rw", "--no-motd"),
        f"--timeout={SILENCE_SECONDS}",
        *(f"--exclude={name}" for name in sorted(LEFT_OUT)),
        *("--", address, f"{folder}/"),
    ]
    with tempfile.TemporaryFile() as errors:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            command, stdin=quiet, stdout=quiet, stderr=errors, start_new_session=True
        )
        try:
            _supervise(process, folder)
        finally:
            _end(process)
        if process.returncode:
            errors.seek(0)
            said = errors.readline(300).decode(errors="replace").strip()
            raise ValueError(f"rsync failed with code {process.returncode}: {said!r}")
    found = list(folder.iterdir())
    if len(found) == 1 and not found[0].is_symlink() and not address.endswith("/"):
        return found[0]
    return folder


def _supervise(process: subprocess.Popen[bytes], folder: Path) -> None:
    """rsync can limit neither its total size nor its total time."""
    deadline = time.monotonic() + TOTAL_SECONDS
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_MEASURE_SECONDS)
            return
        if time.monotonic() > deadline:
            raise ValueError(_TOO_SLOW)
        size = entries = 0
        for parent, folders, files in os.walk(folder):
            entries += len(folders) + len(files)
            for name in files:
                with suppress(FileNotFoundError):
                    size += os.lstat(os.path.join(parent, name)).st_size
            if size > MAX_ARCHIVE_BYTES:
                raise ValueError(TOO_LARGE)
            if entries > 2 * MAX_FILES:
                raise ValueError(f"it has over {MAX_FILES} files: leave some out")


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)  # rsync forks, and may have started ssh.
        process.wait()
