"""Runs Binaryen's Asyncify over a module with safe points, from stdin to stdout.

This is a program, because Binaryen ends its process when it dislikes its input. It imports nothing
of Frontier's, so that it starts quickly.
"""

from __future__ import annotations

import ctypes
import importlib.util
import sys
from ctypes import POINTER, c_bool, c_char_p, c_int, c_size_t, c_uint32, c_void_p
from pathlib import Path
from typing import Any

_HOST, _SAFE_POINT = b"frontier_transparent_v1", b"safe_point"
_ARGUMENTS = {
    # A sleep can be long, so the host may unwind out of one.
    b"asyncify-imports": b"%s.%s,wasi_snapshot_preview1.poll_oneoff" % (_HOST, _SAFE_POINT),
    # The unwound stack gets a memory of its own, which the program cannot see.
    b"asyncify-in-secondary-memory": b"1",
}
_FEATURES = (
    *("MutableGlobals", "NontrappingFPToInt", "SIMD128", "BulkMemory", "SignExt"),
    *("ReferenceTypes", "Multivalue", "ExtendedConst", "MultiMemory"),
)
# Asyncify flattens every expression into locals; the later passes fold them up again.
_PASSES = b"""asyncify dce remove-unused-names remove-unused-brs simplify-locals-nostructure vacuum
    reorder-locals coalesce-locals simplify-locals vacuum merge-blocks remove-unused-brs
    optimize-instructions reorder-locals vacuum""".split()


class _Written(ctypes.Structure):
    _fields_ = (("binary", c_void_p), ("size", c_size_t), ("source_map", c_char_p))


def library_path() -> Path | None:
    package = importlib.util.find_spec("icpp_binaryen")
    if package is None or package.origin is None:
        return None
    return next(Path(package.origin).with_name("lib").glob("libbinaryen.*"), None)


def asyncify(data: bytes, library: str, stand_in: bytes) -> bytes:
    # The package declares only a few of the library's functions, and not those for passes.
    binaryen = ctypes.CDLL(library)

    def call(name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(binaryen, f"Binaryen{name}")
        function.restype = result
        return function(*arguments)

    module = c_void_p(call("ModuleRead", c_void_p, data, c_size_t(len(data))))
    features = sum(call(f"Feature{name}", c_uint32) for name in _FEATURES)
    call("ModuleSetFeatures", None, module, c_uint32(features))

    export = c_void_p(call("GetExport", c_void_p, module, stand_in))
    name = call("ExportGetValue", c_char_p, export)
    none = c_size_t(call("TypeNone", c_size_t))
    call("RemoveExport", None, module, stand_in)
    call("RemoveFunction", None, module, name)
    call("AddFunctionImport", None, module, name, _HOST, _SAFE_POINT, none, none)

    call("SetOptimizeLevel", None, c_int(2))
    call("SetShrinkLevel", None, c_int(0))
    call("SetDebugInfo", None, c_bool(False))
    for key, value in _ARGUMENTS.items():
        call("SetPassArgument", None, key, value)
    passes = ctypes.cast((c_char_p * len(_PASSES))(*_PASSES), POINTER(c_char_p))
    call("ModuleRunPasses", None, module, passes, c_uint32(len(_PASSES)))
    call("AddMemoryExport", c_void_p, module, b"asyncify_memory", b"asyncify_memory")
    written = call("ModuleAllocateAndWrite", _Written, module, None)
    return ctypes.string_at(written.binary, written.size)


if __name__ == "__main__":
    sys.stdout.buffer.write(asyncify(sys.stdin.buffer.read(), sys.argv[1], sys.argv[2].encode()))
