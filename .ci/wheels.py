"""Fails unless a plain install needs no compiler on macOS and Windows.

pip resolves the dependencies for each platform, from wheels alone, and installs nothing.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PLATFORMS = ("macosx_14_0_arm64", "macosx_14_0_x86_64", "win_amd64")


def has_wheels(platform: str, requirements: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as target:
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run"]
        command += ["--ignore-installed", "--only-binary", ":all:", "--target", target]
        return subprocess.run([*command, "--platform", platform, *requirements]).returncode == 0


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    if lacking := [each for each in PLATFORMS if not has_wheels(each, project["dependencies"])]:
        sys.exit(f"A dependency has no wheel for {', '.join(lacking)}.")
    print(f"Every dependency has wheels for {', '.join(PLATFORMS)}.")


if __name__ == "__main__":
    main()
