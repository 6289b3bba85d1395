"""One run of a program: from an empty scratch folder, through its checkpoints, to its results."""

from __future__ import annotations

import errno
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from frontier.program.package import ENTRY, Package
from frontier.task.codec import decode, encode
from frontier.task.door import Door, Ending, Outcome
from frontier.task.errors import TaskStoppedException
from frontier.task.limits import MAX_ERROR_CHARS, MIB
from frontier.task.values import DataElementID
from frontier.wasi.parameters import check_parameters
from frontier_provider.sandbox.channel import MAX_READ_BYTES
from frontier_provider.sandbox.program import checkpoint, files
from frontier_provider.sandbox.streams import STREAMS, Stream, stream_results

assert sys.platform == "linux"

from frontier_provider.sandbox.linux import enclosure  # noqa: E402
from frontier_provider.sandbox.linux.enclosure import MAX_FILES, SCRATCH  # noqa: E402
from frontier_provider.sandbox.linux.tree import CannotExecute, Tree  # noqa: E402
from frontier_provider.sandbox.program.pipes import Pipes  # noqa: E402

_TASK_CLASS = "program:run"
_NOT_RUNNABLE, _NOT_FOUND = 126, 127
_ENVIRONMENT = {
    "PATH": "/usr/local/bin:/usr/bin:/bin",
    "HOME": SCRATCH,
    "TMPDIR": SCRATCH,
    "LANG": "C.UTF-8",
    "TZ": "UTC0",
    # A slot is one core.
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


class _Exit(NamedTuple):
    code: int
    last_words: bytes = b""
    not_started: str = ""
    interrupted: bool = False


class ProgramRun:
    """Implements `guest.Run`."""

    def __init__(
        self,
        package: Package,
        tree: Tree,
        memory_mb: int,
        door: Door,
        task_class: str,
        parameters: bytes,
        progress: float,
    ) -> None:
        self._package = package
        self._tree = tree
        self._memory_mb = memory_mb
        self._scratch_mb = min(package.scratch_mb, memory_mb)
        self._door = door
        self._task_class = task_class
        self._encoded = parameters
        self._parameters: dict[str, Any] = {}
        self._progress = progress
        self._streams = {name: Stream() for name in STREAMS}
        self._stopping = False

    def request_stop(self) -> None:
        self._stopping = True

    def execute(self) -> Ending:
        try:
            with enclosure.scratch_folder(self._scratch_mb * MIB):
                self._prepare()
                return self._conclude(self._run_through_checkpoints())
        except TaskStoppedException:
            return _ending(Outcome.STOPPED)
        except MemoryError as error:
            return _ending(Outcome.OUT_OF_MEMORY, str(error) or "the host ran out of memory")
        except ValueError as error:
            return _ending(Outcome.EXCEPTION, str(error))
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                return _ending(Outcome.EXCEPTION, "a path in the scratch folder is too long")
            return _ending(Outcome.RECOVERABLE, f"the provider could not run the program: {error}")

    def _prepare(self) -> None:
        if self._task_class != _TASK_CLASS:
            raise ValueError(f"this provider runs only {_TASK_CLASS} programs: upgrade it")
        self._parameters, self._encoded = decode(self._encoded), b""
        saved = self._parameters.pop(checkpoint.KEY, None)
        check_parameters(self._parameters, extra_allowed=False)
        restored = files.Collected({}, [])
        if saved is not None:
            restored, self._streams = checkpoint.restore(saved, self._package.checkpoint_files)
        inputs = self._parameters.get("files", {})
        for name, content, executable in self._package.files:
            if name in inputs:
                raise ValueError(f"{name!r} in files is also part of the program: rename one")
            self._place(name, content, executable)
        for name, content in inputs.items():
            self._place(name, content, False)
        executables = set(restored.executable)
        for name, content in restored.contents.items():
            self._place(name, content, name in executables)

    def _place(self, name: str, content: bytes | str | DataElementID, executable: bool) -> None:
        try:
            files.place(SCRATCH, name, self._chunks(content, stoppable=True), executable)
        except (FileExistsError, IsADirectoryError, NotADirectoryError):
            raise ValueError(f"{name!r} makes one name a file and a folder: rename it") from None
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            raise ValueError(f"there is no room for {name!r}: {self._scratch_advice()}") from None

    def _chunks(self, content: bytes | str | DataElementID, stoppable: bool) -> Iterator[bytes]:
        if not isinstance(content, DataElementID):
            yield content.encode() if isinstance(content, str) else content
            return
        offset, length = 0, self._door.element_length(content.digest)
        while offset < length:
            self._tree.wait_while_frozen()
            if stoppable and self._stopping:
                raise TaskStoppedException
            size = min(length - offset, MAX_READ_BYTES)
            yield (chunk := self._door.read_element(content.digest, offset, size))
            offset += len(chunk)

    def _run_through_checkpoints(self) -> _Exit:
        while not self._stopping:
            ended = self._run_once()
            if ended.not_started:
                return ended
            if self._tree.out_of_memory:
                raise MemoryError("that counts all the program's processes and its scratch folder")
            if ended.code == self._package.checkpoint_exit_code:
                self._log_checkpoint()
            elif not ended.interrupted:  # Many programs answer SIGTERM with 0, and half a result.
                return ended
        raise TaskStoppedException

    def _run_once(self) -> _Exit:
        executable = self._package.executable or f"./{ENTRY}"
        arguments = [executable, *self._parameters.get("args", [])]
        environment = _ENVIRONMENT | self._parameters.get("env", {})
        stdin = self._chunks(self._parameters.get("stdin", b""), stoppable=False)
        interrupted = False
        with Pipes(stdin, self._streams) as pipes:
            try:
                with self._tree.running(arguments, environment, pipes.theirs) as exited:
                    pipes.wake_on(exited)
                    while (code := self._tree.reap()) is None:
                        if self._stopping and not interrupted:
                            interrupted = True
                            self._tree.terminate()
                        pipes.exchange()
                        self._tree.wait_while_frozen()
            except CannotExecute as error:
                return _not_started(executable, error)
            pipes.drain()
            if self._tree.terminated_from_outside():
                self._stopping = interrupted = True
            return _Exit(code, pipes.stderr_tail, interrupted=interrupted)

    def _collect(self, patterns: Sequence[str], what: str) -> files.Collected:
        return files.collect(SCRATCH, patterns, what, self._tree.wait_while_frozen)

    def _log_checkpoint(self) -> None:
        declared = self._collect(self._package.checkpoint_files, "checkpoint files")
        state = {**self._parameters, checkpoint.KEY: checkpoint.save(declared, self._streams)}
        self._progress += 1
        self._door.log_checkpoint(_TASK_CLASS, encode(state).data, self._progress, {})

    def _conclude(self, ended: _Exit) -> Ending:
        streams = stream_results(self._streams)
        results: dict[str, Any] = {"exit_code": ended.code, "files": {}, **streams}
        failures = [failure] if (failure := self._failure(ended)) else []
        try:
            outputs = self._collect(self._package.outputs, "output files").contents
            encoded = encode({**results, "files": outputs}).data
        except ValueError as error:
            failures.append(str(error))
            encoded = encode(results).data
        self._door.post_results(encoded)
        return _ending(Outcome.EXCEPTION if failures else Outcome.COMPLETED, "\n".join(failures))

    def _failure(self, ended: _Exit) -> str:
        stderr = self._streams["stderr"].kept
        if ended.not_started:
            return ended.not_started
        if ended.code > 0:
            failure = f"the program exited with code {ended.code}"
        elif ended.code < 0:
            names = {member.value: member.name for member in signal.Signals}
            failure = f"the program died of {names.get(-ended.code, f'signal {-ended.code}')}"
        elif stderr and self._package.fail_on_stderr:
            failure = "the program exited with code 0 but wrote to stderr, and has fail_on_stderr"
        else:
            return ""
        if enclosure.scratch_is_full():
            failure += f". It ran out of room: {self._scratch_advice()}"
        words = (ended.last_words or stderr[-2000:]).decode(errors="replace").strip()
        return f"{failure}. The end of its stderr:\n{words}" if words else failure

    def _scratch_advice(self) -> str:
        limit = "memory_mb" if self._scratch_mb == self._memory_mb else "scratch_mb"
        return f"the scratch folder holds {self._scratch_mb} MB in {MAX_FILES} files; raise {limit}"


def _not_started(executable: str, error: CannotExecute) -> _Exit:
    if error.errno != errno.ENOENT:
        why = f"{executable} cannot be run (exit code {_NOT_RUNNABLE}): {error.strerror}"
        return _Exit(_NOT_RUNNABLE, not_started=why)
    why = (
        f"{executable}, or the interpreter that it names, was not found (exit code {_NOT_FOUND}). "
        "A program sees its own files and the provider's /usr, /bin and /lib, and a script needs "
        "Unix line ends"
    )
    return _Exit(_NOT_FOUND, not_started=why)


def _ending(outcome: Outcome, error: str = "") -> Ending:
    return Ending(outcome, error[:MAX_ERROR_CHARS].encode(errors="replace").decode(), {})
