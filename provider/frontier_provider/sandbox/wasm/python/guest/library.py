"""The standard library, for a guest that has no files.

The component is a snapshot of an interpreter that could read its library only while it was built.
So the common modules are imported then, and the source of all of them is kept, compressed.
"""

from __future__ import annotations

import importlib
import os
import sys
import zlib
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

_LEFT_OUT = {"__pycache__", "ensurepip", "idlelib", "site-packages", "test", "turtledemo"}
_PRELOADED = """
    annotationlib argparse array ast base64 bisect cmath collections contextlib copy csv dataclasses
    datetime decimal encodings.ascii encodings.latin_1 encodings.unicode_escape enum fractions
    functools gzip hashlib heapq inspect itertools json logging math operator pathlib pickle pprint
    random re statistics string struct textwrap tokenize traceback typing unicodedata warnings
"""


def bake() -> None:
    for name in _PRELOADED.split():
        importlib.import_module(name)
    # A frozen module, such as `os`, names a folder that does not exist.
    sys.meta_path.append(_Archive(os.path.dirname(str(sys.modules["random"].__file__))))


class _Archive:
    """Finder and loader for the modules that were under `root`."""

    def __init__(self, root: str) -> None:
        self._modules: dict[str, tuple[str, bytes]] = {}
        for folder, folders, files in os.walk(root):
            folders[:] = set(folders) - _LEFT_OUT
            for path in (f"{folder}/{file}" for file in files if file.endswith(".py")):
                name = path[len(root) + 1 : -len(".py")].removesuffix("/__init__").replace("/", ".")
                with open(path, "rb") as source:
                    self._modules[name] = path, zlib.compress(source.read(), 1)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        loader: Any = self
        origin = self._modules[name][0]
        spec = ModuleSpec(name, loader, origin=origin, is_package=origin.endswith("/__init__.py"))
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        exec(self.get_code(module.__name__), vars(module))

    def get_code(self, name: str) -> CodeType:
        path, packed = self._modules[name]
        return compile(zlib.decompress(packed), path, "exec", dont_inherit=True)

    def get_source(self, name: str) -> str:
        return zlib.decompress(self._modules[name][1]).decode(errors="replace")
