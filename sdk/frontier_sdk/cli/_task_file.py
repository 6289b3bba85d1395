"""Loading the class that FILE.py:CLASS names, as an import would: its main block does not run."""

from __future__ import annotations

import sys
import traceback
from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from frontier import Task
from frontier_sdk import InvalidSpec


def load_class(spec: str) -> type[Task]:
    file, _, name = (spec, "", "") if spec.lower().endswith(".py") else spec.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InvalidSpec(f"Name the task as FILE.py:CLASS or FILE.wasm, not {spec[:200]!r}.")
    module = _load(Path(file))
    tasks = {
        key: each
        for key, each in vars(module).items()
        if _is_task(each) and each.__module__ == module.__name__
    }
    if not name and len(tasks) == 1:
        (name,) = tasks
    found: object = module
    for part in name.split("."):
        found = getattr(found, part, None)
    if isinstance(found, type) and issubclass(found, Task):
        return found
    if not tasks:
        raise InvalidSpec(f"{file} defines no subclass of frontier.Task outside its main block.")
    problem = f"has no task {name[:80]!r}" if name else "has several tasks"
    raise InvalidSpec(f"{file} {problem}. Name one as {file}:CLASS, of {', '.join(tasks)}.")


def _is_task(thing: object) -> bool:
    return isinstance(thing, type) and issubclass(thing, Task) and thing.run is not Task.run


def _load(given: Path) -> ModuleType:
    try:
        source = given.read_bytes()
    except OSError as error:
        raise InvalidSpec(f"Cannot read {given}: {error.strerror}.") from None
    arguments, sys.argv = sys.argv, [str(given)]
    try:
        with redirect_stdout(sys.stderr):  # Standard output is for the results alone.
            return _execute(given.resolve(), source)
    except SystemExit:
        raise InvalidSpec(
            f'{given} exits as it loads. Put its script under `if __name__ == "__main__":`.'
        ) from None
    except Exception as error:
        raise InvalidSpec(f"{given} raised an error as it loaded.\n{_their_part(error)}") from None
    finally:
        sys.argv = arguments


def _execute(path: Path, source: bytes) -> ModuleType:
    root, parts = path.parent, [path.stem]
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, parts = root.parent, [root.name, *parts]
    if len(parts) > 1 and path.stem.isidentifier():
        sys.path[:0] = [str(root)]
        sys.path.append(str(path.parent))
        return import_module(".".join(parts))
    sys.path.insert(0, str(path.parent))
    name = path.stem
    if not name.isidentifier() or name in sys.modules or name in sys.stdlib_module_names:
        name = "task-file"  # No import can name this, so it is shipped as a script is.
    spec = spec_from_file_location(name, path)
    if spec is None:
        raise ImportError(f"rename {path.name} to end in .py, in lower case")
    module = sys.modules[name] = module_from_spec(spec)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _their_part(error: Exception) -> str:
    report = traceback.TracebackException.from_exception(error)
    ours = (__file__, "<frozen importlib", str(sys.modules["importlib"].__file__))
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    lines = [*report.stack.format(), *report.format_exception_only()]
    return "".join(lines).rstrip()
