import importlib
import importlib.util
import sys
import zipfile
from pathlib import Path

import pytest

from frontier_sdk._code import CannotShip, pack
from tests.code.workspace import shipped


def task(expression, top=""):
    return f"{top}\nclass T:\n    def answer(self):\n        return {expression}\n"


def installed(name, files):
    record = "".join(f"{path},,\n" for path in files)
    return files | {
        f"{name}-1.dist-info/METADATA": f"Name: {name}\nVersion: 1\n",
        f"{name}-1.dist-info/RECORD": record,
    }


def test_local_imports_ship_transitively_even_from_functions(workspace):
    workspace.write(
        {
            "job.py": task("first.value()", "import first"),
            "first.py": "import job\ndef value():\n    from second import N\n    return N",
            "second.py": "import importlib\nN = importlib.import_module('third').N + 1",
            "third.py": "N = 1\nif __name__ == '__main__':\n    import unused",
            "unused.py": "",
        }
    )
    code = pack(workspace.load("job").T)
    assert "second" not in sys.modules
    assert shipped(code) == {"job", "first", "second", "third"}
    assert workspace.answer(code) == 2


@pytest.mark.parametrize("init", ["", "import frontier_sdk\nprint(end='')", None])
def test_packages_ship_with_relative_imports(workspace, init):
    workspace.write(
        {
            "pkg/sub/job.py": task("a.N + late()", "from .. import a\nfrom ..a import late"),
            "pkg/a.py": "N = 1\ndef late():\n    from .far.deep.b import M\n    return M",
            "pkg/far/deep/b.py": "M = 2",
            "pkg/unused.py": "",
        }
    )
    if init is not None:
        workspace.write({"pkg/__init__.py": init, "pkg/sub/__init__.py": ""})
    code = pack(workspace.load("pkg.sub.job").T)
    assert "pkg.unused" not in shipped(code)
    assert workspace.answer(code) == 3


def test_a_namespace_package_is_shared_with_installed_distributions(workspace):
    top = "from google import protobuf, mine"
    workspace.write({"job.py": task("mine.N, protobuf.__name__", top), "google/mine.py": "N = 1"})
    code = pack(workspace.load("job").T)
    assert code.requires == ("protobuf",)
    assert workspace.answer(code) == (1, "google.protobuf")


def test_only_sure_module_level_imports_are_required(workspace):
    top = """
import json, typing, contextlib, sys
import frontier, frontier_sdk
import numpy.linalg
from oddly import N
try:
    import psutil, optional
except ImportError:
    import rich
with contextlib.suppress(ImportError):
    import absent
if typing.TYPE_CHECKING:
    import typer
if sys.platform == "plan9":
    import plan9
def later():
    import filelock
if __name__ == "__main__":
    import appdirs
"""
    workspace.write(installed("Odd_Name.X", {"oddly.py": "N = 1"}))
    workspace.write({"job.py": task(1, "import lib"), "lib.py": top, "optional.py": "import click"})
    code = pack(workspace.load("job").T)
    assert code.requires == ("numpy", "odd-name-x")
    assert shipped(code) == {"job", "lib", "optional"}


def test_an_editable_install_is_local(workspace):
    workspace.write(installed("mine", {"__editable__.mine.pth": "."}))
    workspace.write({"mine/__init__.py": "N = 4", "job.py": task("mine.N", "import mine")})
    code = pack(workspace.load("job").T)
    assert (code.requires, workspace.answer(code)) == ((), 4)


def test_an_installed_class_ships_if_pure_and_is_required_if_not(workspace):
    files = {"pure/__init__.py": "N = 8", "pure/job.py": task("N", "from pure import N")}
    workspace.write(installed("pure", files))
    workspace.write(installed("built", {"built.py": task(1), "_built.so": ""}))
    built, pure = pack(workspace.load("built").T), pack(workspace.load("pure.job").T)
    assert (built.requires, shipped(built), built.task_class) == (("built",), set(), "built:T")
    assert (pure.requires, workspace.answer(pure)) == ((), 8)


@pytest.mark.parametrize("name", ["plugin", "my-plugin", "a.b", "json"])
def test_a_module_loaded_by_path_ships_without_being_registered(workspace, name):
    workspace.write({"far/file.py": task("N", "N = 9") + "class Bare(T): pass"})
    spec = importlib.util.spec_from_file_location(name, workspace.folder / "far/file.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert workspace.answer(pack(module.Bare)) == 9


def test_a_module_inside_the_sdk_ships_like_any_other(workspace, monkeypatch):
    import frontier_sdk

    monkeypatch.setattr(frontier_sdk, "__path__", [*frontier_sdk.__path__, str(workspace.folder)])
    workspace.write(
        {"inner/__init__.py": "import grpc", "inner/_job.py": task(3, "import frontier")}
    )
    code = pack(workspace.load("frontier_sdk.inner._job").T)
    assert (code.requires, shipped(code)) == ((), {"frontier_sdk.inner._job"})
    assert workspace.answer(code) == 3


def test_a_zipped_module_ships(workspace):
    with zipfile.ZipFile(workspace.folder / "code.zip", "w") as archive:
        archive.writestr("zipped.py", task(2))
    sys.path.insert(0, str(workspace.folder / "code.zip"))
    assert workspace.answer(pack(workspace.load("zipped").T)) == 2


@pytest.mark.parametrize("top", ["", "import frontier_sdk"], ids=["whole", "cut"])
@pytest.mark.parametrize(
    ("cookie", "encoding", "newline"),
    [
        ("", "utf-8-sig", "\r\n"),
        ("# coding: cp1252", "cp1252", "\r\n"),
        ("# -*- coding: latin-1 -*-", "latin-1", "\n"),
        ("# \u2028\f", "utf-8", "\r"),
    ],
)
def test_source_is_decoded_as_python_does(workspace, top, cookie, encoding, newline):
    source = task("größe", f"{cookie}\n{top}\ngröße = '''é\nñ'''")
    workspace.write({"tâche.py": source.replace("\n", newline).encode(encoding)})
    assert workspace.answer(pack(workspace.load("tâche").T)) == "é\nñ"


def test_an_edited_file_is_refused_until_it_is_reloaded(workspace):
    workspace.write({"job.py": task(1)})
    job = workspace.load("job")
    workspace.write({"job.py": task(22, "\n\n")})
    with pytest.raises(CannotShip, match="has changed since T was loaded"):
        pack(job.T)
    assert workspace.answer(pack(importlib.reload(job).T)) == 22


def test_reloading_a_helper_ships_its_new_source(workspace):
    workspace.write({"job.py": task("lib.N", "import lib"), "lib.py": "N = 1"})
    job = workspace.load("job")
    assert pack(job.T) is pack(job.T)
    workspace.write({"lib.py": "N = 22"})
    importlib.reload(job.lib)
    assert workspace.answer(pack(job.T)) == 22


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("lib.py", "def (", "lib.py is not valid Python"),
        ("lib.py", b"x = '\xe9'", "save it as UTF-8"),
        ("lib.so", "", "no Python source"),
    ],
)
def test_a_local_import_that_cannot_ship_is_named(workspace, file, content, cause):
    workspace.write({"job.py": task(1, "def later():\n    import lib"), file: content})
    with pytest.raises(CannotShip, match=cause):
        pack(workspace.load("job").T)


@pytest.mark.parametrize("form", ["name", "module", "path", "text", "outside"])
def test_include_ships_a_whole_package(workspace, form):
    folder = "far/extra" if form == "outside" else "extra"
    workspace.write(
        {
            "job.py": task("__import__('.'.join(['extra', 'a', 'b'])).a.b.N"),
            f"{folder}/__init__.py": "",
            f"{folder}/a/b.py": "from ..c import N",
            f"{folder}/c.py": "N = 5",
            f"{folder}/data/table.csv": "",
        }
    )
    entry = {"name": "extra", "text": "./extra/"}.get(form, Path(folder))
    code = pack(workspace.load("job").T, [workspace.load("extra") if form == "module" else entry])
    assert shipped(code) == {"job", "extra", "extra.a", "extra.a.b", "extra.c"}
    assert workspace.answer(code) == 5


def test_including_an_installed_package_ships_it_instead_of_requiring_it(workspace):
    workspace.write(installed("rare", {"rare.py": "N = 6"}))
    workspace.write({"job.py": task("rare.N", "import rare")})
    cls = workspace.load("job").T
    assert pack(cls).requires == ("rare",)
    code = pack(cls, ["rare"])
    assert (code.requires, workspace.answer(code)) == ((), 6)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("x-1-py3-none-any.whl", "no such file"),
        ("absent", "neither a module nor a path"),
        ("", "neither a module nor a path"),
        ("table.csv", "client.upload"),
        ("frontier", "leave it out"),
        ("numpy", "no Python source"),
        ([], "not list"),
    ],
)
def test_a_bad_include_is_refused(workspace, entry, cause):
    workspace.write({"job.py": task(1), "table.csv": ""})
    with pytest.raises(CannotShip, match=cause):
        pack(workspace.load("job").T, [entry])
