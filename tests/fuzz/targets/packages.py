"""Program packages: only `BundleError`, no path leads outside, and a round trip."""

import posixpath

from frontier.program.package import File, Package
from frontier.task.bundle import BundleError

PACKED_AT = 5


def seeds():
    files = [File("run.sh", b"#!/bin/sh\n", executable=True), File("data/é.txt", b"\0")]
    packages = [
        Package(files, None, ["out/*.csv"], 85, ["state"], fail_on_stderr=True, scratch_mb=1),
        Package(executable="/bin/echo"),
    ]
    return [package.to_bytes() for package in packages]


def check(data):
    try:
        package = Package.from_bytes(data)
    except BundleError:
        return False
    paths = [*(file.path for file in package.files), *package.outputs, *package.checkpoint_files]
    for path in paths:
        assert posixpath.normpath(posixpath.join("/top", path)) == f"/top/{path}"
    assert Package.from_bytes(package.to_bytes()) == package
    return True
