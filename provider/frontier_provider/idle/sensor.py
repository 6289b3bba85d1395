"""A process that answers each line on its input with the time since the last key or mouse move.

It is apart from the engine because a desktop can hang whoever asks it, and Xlib ends the process
whose display goes away. An answer is the seconds or `unknown`, then the source or the trouble.
It stays in memory, so it imports little until it must.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
import time
from collections.abc import Callable

SERVICE_VARIABLE = "FRONTIER_SERVICE"
"""Set to `systemd` by the unit that `frontier provider install` writes."""

_SURVEY_SECONDS = 15
_FIRST_PERSON_UID = 1000
_SESSION_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY", "XDG_SESSION_TYPE")
_DESKTOP_PROGRAMS = frozenset(
    {"X", "Xorg", "Xwayland", "gnome-shell", "kwin_wayland", "sway", "Hyprland", "weston"}
    | {"cosmic-comp", "labwc", "niri", "river", "wayfire"}
)

_Reader = Callable[[], tuple[float | None, str]]


def _desktop_users() -> set[int]:
    """Who runs a display server. A login screen under an account of its own is nobody."""
    users = set()
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError), open(f"/proc/{pid}/comm", "rb", buffering=0) as file:
            if file.read(64).decode(errors="replace").strip() in _DESKTOP_PROGRAMS:
                users.add(os.stat(f"/proc/{pid}").st_uid)
    return {uid for uid in users if uid == 0 or uid >= _FIRST_PERSON_UID}


def _adopt_session() -> None:
    """A service may start before the desktop does, which then tells systemd where it is."""
    import subprocess

    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = ["systemctl", "--user", "show-environment"]
        shown = subprocess.check_output(command, text=True, errors="replace", timeout=1)
        told = dict(line.partition("=")[::2] for line in shown.splitlines())
        for name in _SESSION_VARIABLES:
            os.environ.pop(name, None)
            if name in told:
                os.environ[name] = told[name]


def _sources() -> dict[str, str]:
    """The monitors of `dbus_idle` that are right for this desktop, by their names for people."""
    if sys.platform == "win32":
        return {"Windows": "WindowsIdleMonitor"}
    if sys.platform == "darwin":
        return {"macOS": "IORegIdleMonitor"}
    if os.environ.get("WAYLAND_DISPLAY") or os.environ.get("XDG_SESSION_TYPE") == "wayland":
        # Not X11, which here sees only the input that goes to X programs.
        return {"GNOME": "DBusIdleMonitor", "swayidle": "SwayIdleMonitor"}
    if os.environ.get("DISPLAY", "").startswith((":", "unix:")):  # Not one forwarded by SSH.
        return {"X11": "X11IdleMonitor"}
    return {}


class _Sensor:
    def __init__(self) -> None:
        self._monitor: _Reader | None = None
        self._otherwise: tuple[float | None, str] = None, ""
        self._foreign = False
        self._survey_due = -math.inf

    def read(self) -> tuple[float | None, str]:
        if time.monotonic() >= self._survey_due:
            self._survey()
            self._survey_due = time.monotonic() + _SURVEY_SECONDS
        if self._foreign:
            return None, "another user has a desktop here"
        return self._monitor() if self._monitor else self._otherwise

    def _survey(self) -> None:
        users: set[int] = set()
        serviced = os.environ.get(SERVICE_VARIABLE) == "systemd"
        if sys.platform == "linux":
            users = _desktop_users()
            self._foreign = bool(users - {0, os.getuid()})
        if self._monitor:
            return
        if serviced and users:
            _adopt_session()
        sources = _sources()
        for name, kind in sources.items():
            with contextlib.suppress(Exception):  # Each fails in ways of its own.
                self._monitor = _open(name, kind)
                return
        if sources and (users or not serviced):  # After a logout systemd still names the display.
            self._otherwise = None, f"no answer from {' or '.join(sources)}"
        elif users:
            self._otherwise = None, "a desktop runs here, but DISPLAY does not name it"
        else:
            self._otherwise = math.inf, "no desktop"


def _open(name: str, kind: str) -> _Reader:
    if name == "X11":
        with contextlib.suppress(OSError):  # The libraries may go by other names.
            return _open_x11()
    import dbus_idle  # type: ignore[import-untyped]

    monitor = getattr(dbus_idle, kind)()
    if name == "swayidle":
        time.sleep(0.2)  # It exits at once under a compositor that it cannot ask.
    monitor.get_dbus_idle()
    return lambda: (monitor.get_dbus_idle() / 1000, name)


def _open_x11() -> _Reader:
    """What `dbus_idle` would do, without the 4 MB that it takes to import."""

    class Info(ctypes.Structure):
        _fields_ = (
            ("window", ctypes.c_ulong),
            ("state", ctypes.c_int),
            ("kind", ctypes.c_int),
            ("til_or_since", ctypes.c_ulong),
            ("idle", ctypes.c_ulong),
            ("event_mask", ctypes.c_ulong),
        )

    x11, xss, info = ctypes.CDLL("libX11.so.6"), ctypes.CDLL("libXss.so.1"), Info()
    x11.XOpenDisplay.restype, x11.XDefaultRootWindow.restype = ctypes.c_void_p, ctypes.c_ulong
    if not (display := ctypes.c_void_p(x11.XOpenDisplay(None))):
        raise RuntimeError("cannot open the display")
    root = ctypes.c_ulong(x11.XDefaultRootWindow(display))

    def read() -> tuple[float | None, str]:
        if not xss.XScreenSaverQueryInfo(display, root, ctypes.byref(info)):
            return None, "the X server has no XScreenSaver extension"
        return info.idle / 1000, "X11"

    return read


def main() -> None:
    sensor = _Sensor()
    while sys.stdin.buffer.readline():
        seconds, source = sensor.read()
        print("unknown" if seconds is None else seconds, source, flush=True)


if __name__ == "__main__":
    main()
