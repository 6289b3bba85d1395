"""Has Binaryen flatten a module, from stdin to stdout.

In flat code every intermediate value is in a local and no block yields one. The operand stack is
then empty between statements, so a frame is its locals and nothing else.

This is a program, because Binaryen ends its process when it dislikes its input. It imports nothing
of Frontier's, so that it starts quickly.
"""

from __future__ import annotations

import ctypes
import importlib.util
import sys
from ctypes import c_char_p, c_size_t, c_uint32, c_void_p
from pathlib import Path
from typing import Any

_FEATURES = (
    *("MutableGlobals", "NontrappingFPToInt", "SIMD128", "BulkMemory", "SignExt"),
    *("ReferenceTypes", "Multivalue", "ExtendedConst"),
)
# The passes after `flatten` only remove copies and locals: the code stays flat.
_PASSES = (b"dce", b"flatten", b"simplify-locals-nonesting", b"reorder-locals", b"coalesce-locals")


class _Written(ctypes.Structure):
    _fields_ = (("binary", c_void_p), ("size", c_size_t), ("source_map", c_char_p))


def library_path() -> Path | None:
    package = importlib.util.find_spec("icpp_binaryen")
    if package is None or package.origin is None:
        return None
    return next(Path(package.origin).with_name("lib").glob("libbinaryen.*"), None)


def flatten(data: bytes, library: str) -> bytes:
    # The package declares only a few of the library's functions, and not those for passes.
    binaryen = ctypes.CDLL(library)

    def call(name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(binaryen, f"Binaryen{name}")
        function.restype = result
        return function(*arguments)

    module = c_void_p(call("ModuleRead", c_void_p, data, c_size_t(len(data))))
    features = sum(call(f"Feature{name}", c_uint32) for name in _FEATURES)
    call("ModuleSetFeatures", None, module, c_uint32(features))
    call("ModuleRunPasses", None, module, (c_char_p * len(_PASSES))(*_PASSES), len(_PASSES))
    written = call("ModuleAllocateAndWrite", _Written, module, None)
    return ctypes.string_at(written.binary, written.size)


if __name__ == "__main__":
    sys.stdout.buffer.write(flatten(sys.stdin.buffer.read(), sys.argv[1]))
