"""Runs task source on real hosts, and records what they say."""

import asyncio
import contextlib
import textwrap

import pytest

from frontier.task.bundle import Bundle, Module
from frontier.task.codec import decode, encode
from frontier_provider.sandbox.contract import Spec, StoredValue

PRELUDE = """\
import os, sys, time
import frontier
from frontier import Task

if sys.platform != "wasi":
    import ctypes, signal, threading
    from frontier_provider.sandbox.channel import CHANNEL_FD, HEADER, Up, frame_head

def say(kind, *fields, body=b""):
    os.write(CHANNEL_FD, frame_head(kind, fields, len(body)) + body)

class Nothing(Task):
    def run(self):
        pass
"""

on_every_host = pytest.mark.parametrize("opened", ["process", "wasm", "portable"], indirect=True)
on_wasm_hosts = pytest.mark.parametrize("opened", ["wasm", "portable"], indirect=True)
"""`portable` is the WebAssembly host of macOS and Windows."""


def task(body):
    """The source of a class `Main` whose `run` is `body`."""
    return "class Main(Task):\n    def run(self):\n" + textwrap.indent(
        textwrap.dedent(body), " " * 8
    )


def write_bundle(path, source):
    path.write_bytes(Bundle([Module("job", "job.py", source)]).to_bytes())
    return path


def content(value):
    return decode(value.path.read_bytes() if isinstance(value, StoredValue) else value)


async def until(condition):
    """For changes in another process, which give no event to wait on."""
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


class Recorder:
    def __init__(self):
        self.events = []
        self.output = bytearray()
        self.heard = asyncio.Event()

    def of(self, kind):
        return [value for name, value in self.events if name == kind]

    @property
    def results(self):
        return content(self.of("results")[-1])

    def _note(self, kind, value):
        self.events.append((kind, value))
        self.heard.set()

    def on_progress(self, value, total):
        self._note("progress", (value, total))

    def on_output(self, data):
        self.output += data
        self.heard.set()

    def on_results(self, results):
        self._note("results", results)

    def on_checkpoint(self, spec):
        self._note("checkpoint", spec)

    async def read_element(self, digest, offset, size):
        return bytes(size)


class Rig:
    def __init__(self, sandbox, scratch, folder):
        self.sandbox = sandbox
        self.scratch = scratch
        self._folder = folder

    @contextlib.asynccontextmanager
    async def host(self, source, memory_mb=512):
        code = write_bundle(self._folder / "code", PRELUDE + textwrap.dedent(source))
        host = await self.sandbox.start_host(code, memory_mb)
        try:
            yield host
        finally:
            await host.close()

    async def once(self, source, memory_mb=512, **arguments):
        async with self.host(source, memory_mb) as host:
            return await run(host, **arguments)


async def run(host, name="Main", parameters=None, elements=None, heard=None, **spec):
    heard = heard or Recorder()
    if not isinstance(parameters, StoredValue):
        parameters = encode(parameters or {}).data
    ending = await host.run(Spec(f"job:{name}", parameters, **spec), elements or {}, 30, heard)
    return ending, heard


async def begin(host, name="Main", heard=None, **arguments):
    """Start a run, and wait until the task has said something."""
    heard = heard or Recorder()
    running = asyncio.create_task(run(host, name, heard=heard, **arguments))
    await heard.heard.wait()
    return running, heard
