"""Builds C programs for WebAssembly, and runs modules in this process."""

import hashlib
import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import frontier.wasi
from frontier.task.codec import decode, encode
from frontier.task.values import DataElementID
from frontier_provider.sandbox.wasm.command.runtime import CommandRuntime

INCLUDE = Path(frontier.wasi.__file__).with_name("include")
_CACHE = Path(__file__).parents[2] / ".pytest_cache" / "wasm"


def build_c(source, *flags):
    """The path of the module built from C text or from a file, kept between test runs."""
    text = source.read_text() if isinstance(source, Path) else source
    inputs = text, flags, version("ziglang"), (INCLUDE / "frontier.h").read_text()
    module = _CACHE / f"{hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]}.wasm"
    if not module.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            Path(folder, "program.c").write_text(text)
            compiler = [sys.executable, "-m", "ziglang", "cc", "--target=wasm32-wasi"]
            options = ["-O2", "-msimd128", f"-I{INCLUDE}", *flags]
            subprocess.run([*compiler, *options, "program.c", "-o", "out"], cwd=folder, check=True)
            os.replace(Path(folder, "out"), module)
    return module


class RecordingDoor:
    def __init__(self):
        self.elements = {}
        self.reads = 0
        self.progress = []
        self.posted = []
        self.checkpoints = []

    @property
    def results(self):
        return self.posted[-1]

    def upload(self, data):
        digest = hashlib.sha256(data).hexdigest()
        self.elements[digest] = data
        return DataElementID(digest)

    def report_progress(self, value, total):
        self.progress.append((value, total))

    def post_results(self, results):
        self.posted.append(decode(results))

    def log_checkpoint(self, task_class, parameters, progress, counters):
        self.checkpoints.append((task_class, parameters, progress, counters))

    def element_length(self, digest):
        return len(self.elements[digest])

    def read_element(self, digest, offset, size):
        assert 0 < size <= min(2**20, len(self.elements[digest]) - offset)
        self.reads += 1
        return self.elements[digest][offset : offset + size]


def new_run(module, door, parameters=None, *, task_class="wasi:command", memory_mb=64, **options):
    """`module` is a path or bytes; `parameters`, a dict or a checkpoint's bytes."""
    runtime = CommandRuntime(memory_mb)
    runtime.install(module.read_bytes() if isinstance(module, Path) else bytes(module))
    encoded = parameters if isinstance(parameters, bytes) else encode(parameters or {}).data
    return runtime.new_run(door, task_class, encoded, **options)
