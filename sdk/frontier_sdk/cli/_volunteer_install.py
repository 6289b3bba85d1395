"""Starting the provider at login, by the system's own means and with no special rights.

The definitions name only the data directory, where the invite and the settings are.
Those for launchd and Task Scheduler have not been run.
"""

from __future__ import annotations

import getpass
import os
import plistlib
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

from frontier.disk import write_atomically
from frontier_sdk import FrontierError

_NAME = "frontier-provider"
_STOP_SECONDS = 60

_Commands = Sequence[Sequence[str]]


@dataclass(frozen=True)
class UserService:
    system: str
    path: Path
    definition: bytes
    start: _Commands
    stop: _Commands

    def install(self) -> None:
        if self.path.exists():
            self._stop()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, self.definition)
        try:
            for command in self.start:
                _run(command)
        except FrontierError as error:
            self._stop()
            self.path.unlink()
            raise FrontierError(
                f"{error} Nothing is installed. Try again from a desktop login, or start"
                " `frontier provider` yourself."
            ) from None

    def uninstall(self) -> bool:
        """Whether it was installed."""
        if not self.path.exists():
            return False
        *preparing, removing = self.stop
        for command in preparing:
            with suppress(FrontierError):  # It may not be running.
                _run(command)
        try:
            _run(removing)
        except FrontierError as error:
            raise FrontierError(
                f"{error} Try again from a desktop login, or delete {self.path}."
            ) from None
        self.path.unlink()
        return True

    def _stop(self) -> None:
        for command in self.stop:
            with suppress(FrontierError):
                _run(command)


def _run(command: Sequence[str]) -> None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=2 * _STOP_SECONDS
        )
    except FileNotFoundError:
        raise FrontierError(f"This machine has no {command[0]}.") from None
    except subprocess.TimeoutExpired:
        raise FrontierError(f"`{' '.join(command)}` did not answer.") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip().rstrip(".")
        raise FrontierError(f"`{' '.join(command)}` failed: {said}.")


def user_service(data_dir: Path, platform: str = sys.platform) -> UserService:
    command = [sys.executable, "-P", "-m", "frontier_sdk.cli", "provider", "--data-dir"]
    command.append(str(data_dir))
    if not all(word.isprintable() for word in command):
        raise FrontierError("A service needs a --data-dir whose name is all printable.")
    return {"darwin": _launchd, "win32": _task_scheduler}.get(platform, _systemd)(command, data_dir)


def _systemd(command: list[str], data_dir: Path) -> UserService:
    quoting = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%"})
    words = " ".join(f'"{word.translate(quoting)}"' for word in command)
    unit = f"""\
[Unit]
Description=Frontier provider
StartLimitIntervalSec=3600
StartLimitBurst=10

[Service]
# The colon keeps systemd from expanding $.
ExecStart=:{words}
Environment=FRONTIER_SERVICE=systemd
UnsetEnvironment=FRONTIER_URL
Restart=on-failure
RestartSec=30
# Only the engine gets SIGTERM, so that its tasks live to write their checkpoints.
KillMode=mixed
TimeoutStopSec={_STOP_SECONDS}

[Install]
WantedBy=default.target
"""
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    systemctl, name = ("systemctl", "--user"), f"{_NAME}.service"
    return UserService(
        "systemd",
        config / "systemd" / "user" / name,
        unit.encode(),
        start=[(*systemctl, "daemon-reload"), (*systemctl, "enable", "--now", name)],
        stop=[(*systemctl, "disable", "--now", name)],
    )


def _launchd(command: list[str], data_dir: Path) -> UserService:
    path = Path.home() / "Library" / "LaunchAgents" / f"{_NAME}.plist"
    agent = {
        "Label": _NAME,
        "ProgramArguments": command,
        "RunAtLoad": True,
        "KeepAlive": {"SuccessfulExit": False},
        "ThrottleInterval": 30,
        "ExitTimeOut": _STOP_SECONDS,
        "StandardErrorPath": str(data_dir / "provider.log"),
    }
    domain = f"gui/{Path.home().stat().st_uid}"
    return UserService(
        "launchd",
        path,
        plistlib.dumps(agent),
        start=[("launchctl", "bootstrap", domain, str(path))],
        stop=[("launchctl", "bootout", f"{domain}/{_NAME}")],
    )


def _task_scheduler(command: list[str], data_dir: Path) -> UserService:
    path, user = data_dir / f"{_NAME}.xml", escape(getpass.getuser())
    windowless = Path(command[0]).with_name("pythonw.exe")
    task = f"""\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><LogonTrigger><UserId>{user}</UserId></LogonTrigger></Triggers>
  <Principals>
    <Principal><UserId>{user}</UserId><LogonType>InteractiveToken</LogonType></Principal>
  </Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT1M</Interval><Count>10</Count></RestartOnFailure>
  </Settings>
  <Actions>
    <Exec>
      <Command>{escape(str(windowless))}</Command>
      <Arguments>{escape(subprocess.list2cmdline(command[1:]))}</Arguments>
    </Exec>
  </Actions>
</Task>
"""
    named = "/TN", _NAME
    return UserService(
        "Task Scheduler",
        path,
        task.encode("utf-16"),
        start=[
            ("schtasks", "/Create", *named, "/XML", str(path), "/F"),
            ("schtasks", "/Run", *named),
        ],
        stop=[("schtasks", "/End", *named), ("schtasks", "/Delete", *named, "/F")],
    )
