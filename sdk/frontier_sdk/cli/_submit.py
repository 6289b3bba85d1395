"""`frontier submit`."""

from __future__ import annotations

import enum
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from frontier_sdk import Client, InvalidSpec, Job, Program, Wasm
from frontier_sdk._client import What
from frontier_sdk._runnable import Foreign
from frontier_sdk._sweep import Files, Signature, read_assignments, read_sweep
from frontier_sdk.cli import _job_flags as flags
from frontier_sdk.cli import _results, _watch
from frontier_sdk.cli._grid import Url, connect, find
from frontier_sdk.cli._output import print_json, print_json_list, tell
from frontier_sdk.cli._task_file import load_class

_SWEEPS = "Sweeps"
_PROGRAMS = "Programs"
_PROGRAM_SUFFIXES = (".sh", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".zip")


class DecimalMark(enum.StrEnum):
    POINT = "point"
    COMMA = "comma"


def submit(
    task: Annotated[
        str,
        typer.Argument(
            metavar="FILE.py:CLASS",
            help="A task's class, a .wasm program, or the source of a --program.",
        ),
    ],
    param: Annotated[
        list[str] | None,
        typer.Option("--param", "-p", metavar="K=V", help="A parameter. Lists and maps are JSON."),
    ] = None,
    file: Annotated[
        list[str] | None,
        typer.Option(metavar="K=PATH", help="Upload a file, as the data element K."),
    ] = None,
    params_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A task for each row of CSV, JSON or JSON Lines.",
            rich_help_panel=_SWEEPS,
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Its code page, as cp1252.", rich_help_panel=_SWEEPS),
    ] = None,
    decimal: Annotated[
        DecimalMark | None,
        typer.Option(help="Its decimal mark, if 1,234 is unclear.", rich_help_panel=_SWEEPS),
    ] = None,
    ignore_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column to leave out.", rich_help_panel=_SWEEPS),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the parameters as read, and submit nothing.")
    ] = False,
    local: Annotated[
        bool, typer.Option("--local", help="Run on a grid made on this machine. Implies --wait.")
    ] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the results.")] = False,
    output: _results.Output = None,
    transparent: Annotated[
        bool, typer.Option("--transparent", help="Checkpoint a .wasm program without its help.")
    ] = False,
    program: Annotated[
        bool,
        typer.Option(
            "--program",
            help="Run a script, folder, archive, address or system program.",
            rich_help_panel=_PROGRAMS,
        ),
    ] = False,
    arg: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="An argument, as it is.", rich_help_panel=_PROGRAMS),
    ] = None,
    output_file: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Files to bring back.", rich_help_panel=_PROGRAMS),
    ] = None,
    checkpoint_exit_code: Annotated[
        int | None,
        typer.Option(metavar="N", help="It exits so to checkpoint.", rich_help_panel=_PROGRAMS),
    ] = None,
    checkpoint_file: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Files to save then.", rich_help_panel=_PROGRAMS),
    ] = None,
    fail_on_stderr: Annotated[
        bool,
        typer.Option(
            "--fail-on-stderr", help="Anything on stderr fails it.", rich_help_panel=_PROGRAMS
        ),
    ] = False,
    scratch_mb: Annotated[
        int | None,
        typer.Option(metavar="MB", help="The size of its folder.", rich_help_panel=_PROGRAMS),
    ] = None,
    url: Url = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: with --wait, a list of the results.")
    ] = False,
    name: flags.Name = None,
    attribute: flags.Attribute = None,
    priority: flags.Priority = None,
    runtime: flags.Runtime = None,
    requires: flags.Requires = None,
    include: flags.Include = None,
    memory_mb: flags.MemoryMb = None,
    checkpoint_interval: flags.CheckpointInterval = None,
    max_fails: flags.MaxFails = None,
    max_retries: flags.MaxRetries = None,
    quorum: flags.Quorum = None,
    replicas: flags.Replicas = None,
    tolerance: flags.Tolerance = None,
    tag: flags.Tag = None,
    prefer: flags.Prefer = None,
    after: flags.After = None,
    start_after: flags.StartAfter = None,
    start_offset: flags.StartOffset = None,
    end_before: flags.EndBefore = None,
    timeout: flags.Timeout = None,
    max_timeouts: flags.MaxTimeouts = None,
    recycle: flags.Recycle = None,
) -> None:
    """Submit a task, or a sweep of them, and print the job's ID.

    Values are converted to the types of the task's setters. If any is refused, nothing is
    submitted. Ctrl-C during --wait leaves the job running.

    Example: frontier submit sum.py:Sum --param limit=1000000 --local
    """
    options: dict[str, Any] = {
        "name": name,
        "attributes": dict(flags.pairs("--attribute", attribute)),
        "priority": priority,
        "runtime": runtime,
        "requires": requires or None,
        "include": [Path(each) if os.path.exists(each) else each for each in include or ()],
        "memory_mb": memory_mb,
        "checkpoint_interval": checkpoint_interval,
        "max_fails": max_fails,
        "max_retries": max_retries,
        "quorum": flags.read_quorum(quorum),
        "replicas": replicas,
        "tolerance": tolerance,
        "tags": tag or None,
        "prefer": prefer,
        "start_after": flags.read_moment("--start-after", start_after),
        "start_offset": start_offset,
        "end_before": flags.read_moment("--end-before", end_before),
        "timeout": timeout,
        "max_timeouts": max_timeouts,
        "recycle": flags.read_recycle(recycle),
    }
    if local and (tag or after):
        raise InvalidSpec("A local grid has no tags and no other jobs. Drop --tag and --after.")
    _results.check_writable(output)
    settings = {
        "outputs": output_file or None,
        "checkpoint_exit_code": checkpoint_exit_code,
        "checkpoint_files": checkpoint_file or None,
        "fail_on_stderr": fail_on_stderr or None,
        "scratch_mb": scratch_mb,
    }
    what = _what(task, transparent, program, {k: v for k, v in settings.items() if v is not None})
    signature, files = _signature(what), Files()
    shared = read_assignments(flags.pairs("--param", param), signature, files)
    _add_files(shared, flags.pairs("--file", file), signature, files)
    if arg:
        if not isinstance(what, Foreign):
            raise InvalidSpec("--arg is for programs. Give a class its values with --param.")
        if "args" in shared:
            raise InvalidSpec("Give the arguments with --arg or with --param args=, not both.")
        shared["args"] = arg
    parameter_sets = [shared]
    if params_file:
        sweep = read_sweep(
            params_file, signature, files, encoding=encoding, decimal=decimal,
            ignored=ignore_column or (),
        )  # fmt: skip
        for note in sweep.notes:
            tell(f"{params_file}: {note}")
        parameter_sets = [_merge(shared, each) for each in sweep.parameter_sets]
    for unset in sorted(
        {n for keys in set(map(tuple, parameter_sets)) for n in signature.unset(keys)}
    ):
        tell(f"Warning: {unset} has no default, and is not given to every task.")
    if dry_run:
        print_json_list(parameter_sets)
        return

    with _local_grid(options, len(parameter_sets)) if local else connect(url) as client:
        options["after"] = [find(client, each) for each in after or ()]
        for path, element in files.named.items():
            if client.upload(path) != element:
                raise InvalidSpec(f"{path} changed while it was read. Submit again.")
        if transparent:
            tell(f"Rewriting {Path(task).name} for checkpoints. A large program can take minutes.")
        if params_file:
            job = client.map(what, parameter_sets, **options)
        else:
            job = client.job(client.submit(what, shared, **options)._job_id)
        count = len(parameter_sets)
        if wait or local or output:
            tell(f"Submitted job {job.id}, with {count:,} task{'s' * (count != 1)}.")
            raise typer.Exit(_see_through(job, local, output, as_json))
    if as_json:
        print_json({"job": job.id, "tasks": count})
    else:
        print(job.id)


def _what(task: str, transparent: bool, program: bool, settings: dict[str, Any]) -> What:
    is_wasm = task.lower().endswith(".wasm")
    if program and is_wasm:
        raise InvalidSpec("--program is for scripts and native programs. Leave it out for .wasm.")
    if transparent and not is_wasm:
        raise InvalidSpec("--transparent is for .wasm programs. Leave it out.")
    if program:
        return Program(task, **settings)
    if settings:
        raise InvalidSpec(
            "--output-file, --checkpoint-exit-code, --checkpoint-file, --fail-on-stderr and "
            "--scratch-mb are for --program. Add that, or leave them out."
        )
    if task.lower().endswith(_PROGRAM_SUFFIXES):
        raise InvalidSpec(f"To run {task} as a program, add --program.")
    return Wasm(task, transparent) if is_wasm else load_class(task)


def _signature(what: What) -> Signature:
    try:
        return Signature(None if isinstance(what, Foreign) else what)
    except ValueError as error:
        raise InvalidSpec(str(error)) from None


def _add_files(
    shared: dict[str, Any], named: list[tuple[str, str]], signature: Signature, files: Files
) -> None:
    for name, path in named:
        try:
            element, into, key = files.element(Path(path).expanduser()), shared, name
            if signature.is_open and name != "stdin":
                into = shared.setdefault("files", {})
            else:
                (parameter,) = signature.parameters([name])
                key = parameter.name
                if not parameter.takes_elements:
                    raise ValueError(f"{parameter.written} does not take a DataElementID.")
            if key in into:
                raise ValueError("It is given twice. Remove one.")
            into[key] = element
        except ValueError as error:
            raise InvalidSpec(f"--file {name}: {error}") from None


def _merge(shared: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    if both := shared.keys() & row.keys():
        raise InvalidSpec(
            f"{min(both)} is both on the command line and in the sweep file. Remove one, or give "
            f"--ignore-column {min(both)}."
        )
    return shared | row


def _local_grid(options: dict[str, Any], tasks: int) -> Client:
    """With enough owners for the quorum, and a slot for each core that there is work for."""
    quorum = options["quorum"] if isinstance(options["quorum"], int) else 1
    providers = min(max(2, quorum, options["replicas"] or 1), 16)
    return Client.local(providers, slots=max(1, min(tasks, os.cpu_count() or 1) // providers))


def _see_through(job: Job, local: bool, output: Path | None, as_json: bool) -> int:
    _watch.wait(job, is_local=local)
    outcome = _results.Outcome(job)
    if output or not as_json:
        _results.write(outcome.rows(), None, output)
    if as_json:
        print_json_list(row.results for row in outcome.rows())
    return outcome.report()
