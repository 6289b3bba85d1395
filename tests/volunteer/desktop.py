"""An X server of a test's own, and someone at its keyboard."""

import contextlib
import os
import subprocess

from tests.harness import need

_SESSION = ("DISPLAY", "WAYLAND_DISPLAY", "XDG_SESSION_TYPE", "FRONTIER_SERVICE")
NO_DESKTOP = dict.fromkeys(_SESSION, "") | {"DBUS_SESSION_BUS_ADDRESS": "unix:path=/nonexistent"}


class Screen:
    def __init__(self, server):
        self.server = server
        self.env = NO_DESKTOP | {"DISPLAY": f":{int(server.stdout.readline())}"}

    def press_key(self):
        subprocess.run(["xdotool", "key", "a"], env=os.environ | self.env, check=True)


@contextlib.contextmanager
def xvfb():
    need("Xvfb", "xdotool")
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-screen", "0", "64x64x8"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield Screen(server)
        finally:
            server.terminate()


def configure(data_dir, **choices):
    """Whatever else the testing machine is doing, only the desktop is to matter."""
    choices = {"max_other_cpu_percent": 100, "on_battery": "true", "keep_free_mb": 0} | choices
    data_dir.mkdir(exist_ok=True)
    (data_dir / "provider.toml").write_text("".join(f"{k} = {v}\n" for k, v in choices.items()))
