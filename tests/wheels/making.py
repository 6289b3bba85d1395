"""Wheels made on the spot."""

import shutil
import subprocess
import sys
import sysconfig
import zipfile

from packaging.tags import sys_tags

HERE = str(next(sys_tags()))

_TRIPLER = """
#include <Python.h>
static PyObject *triple(PyObject *self, PyObject *n) {
    return PyLong_FromLong(3 * PyLong_AsLong(n));
}
static PyMethodDef methods[] = {{"triple", triple, METH_O, NULL}, {NULL}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "tripler", NULL, -1, methods};
PyMODINIT_FUNC PyInit_tripler(void) { return PyModule_Create(&module); }
"""


def make_wheel(folder, name, files=None, *, tag="py3-none-any", version="1.0", metadata=()):
    path = folder / f"{name}-{version}-{tag}.whl"
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", *metadata]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}-{version}.dist-info/METADATA", "\n".join(lines) + "\n")
        for member, content in (files or {f"{name}.py": ""}).items():
            archive.writestr(member, content)
    return path


def compiled_wheel(folder):
    source, library = folder / "tripler.c", folder / "tripler.so"
    source.write_text(_TRIPLER)
    compiler = ["cc"] if shutil.which("cc") else [sys.executable, "-m", "ziglang", "cc"]
    include = f"-I{sysconfig.get_path('include')}"
    subprocess.run([*compiler, "-shared", "-fPIC", include, source, "-o", library], check=True)
    filename = f"tripler{sysconfig.get_config_var('EXT_SUFFIX')}"
    return make_wheel(folder, "tripler", {filename: library.read_bytes()}, tag=HERE)
