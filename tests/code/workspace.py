"""A user's folder of source files, and a fresh interpreter to load what was packed from it."""

import ast
import importlib
import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

from frontier.task.bundle import Bundle
from frontier_sdk._code import Code, pack

HOST = """
import sys
from frontier.task.bundle import Bundle
bundle = Bundle.from_bytes(sys.stdin.buffer.read())
bundle.install()
cls = bundle.load_class(sys.argv[1])
print(ascii(cls.answer(cls.__new__(cls))))
assert not {"grpc", "pytest"} & set(sys.modules)
"""

REPORT = """
from frontier_sdk._code import pack
def report(cls):
    code = pack(cls)
    print("packed", (code.data, code.digest, code.task_class, code.requires))
"""


def host(code):
    return subprocess.run(
        [sys.executable, "-I", "-c", HOST, code.task_class],
        input=code.data,
        capture_output=True,
        cwd="/",
    )


def answer(code):
    """What the class's `answer` method gives elsewhere. Anything else printed is an error."""
    done = host(code)
    assert done.returncode == 0, done.stderr.decode()
    return ast.literal_eval(done.stdout.decode())


def shipped(code):
    return set(Bundle.from_bytes(code.data).modules)


@dataclass
class Workspace:
    folder: Path

    def write(self, files):
        for name, source in files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source if isinstance(source, bytes) else dedent(source).encode())
        importlib.invalidate_caches()

    def load(self, module):
        return importlib.import_module(module)

    def script(self, source):
        """Run a script that may call `pack`, and give its globals."""
        self.write({"job.py": source})
        return runpy.run_path(str(self.folder / "job.py"), {"pack": pack}, "__main__")

    def python(self, *arguments, **options):
        """Run a real client process, in which `reporting.report` packs a class."""
        self.write({"reporting.py": REPORT})
        return subprocess.run(
            [sys.executable, *arguments], capture_output=True, text=True, cwd=self.folder, **options
        )

    def reported(self, *arguments, **options):
        done = self.python(*arguments, **options)
        assert done.returncode == 0, done.stderr
        lines = [line for line in done.stdout.splitlines() if line.startswith("packed ")]
        return [Code(*ast.literal_eval(line.removeprefix("packed "))) for line in lines]

    def answer(self, code):
        """Like `answer`, with the originals gone."""
        assert self.folder.name.encode() not in code.data
        for path in self.folder.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        return answer(code)
