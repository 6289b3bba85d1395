"""Which paths a task may read, and which packages it is said to have."""

import importlib.metadata
import site
import sys
from pathlib import Path

import pytest

from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.sandbox.installation import Installation
from frontier_provider.sandbox.process import ProcessSandbox
from tests.sandbox.rig import Rig, task


@pytest.fixture
def extra_site(tmp_path, monkeypatch):
    folder = tmp_path / "my site"
    folder.mkdir()
    monkeypatch.setattr(site, "getusersitepackages", lambda: str(folder))
    monkeypatch.syspath_prepend(folder)
    return folder


def install(folder, name):
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (folder / f"{name}.py").touch()
    return info


async def test_listed_packages_are_those_that_can_be_imported(extra_site, tmp_path, monkeypatch):
    install(extra_site, "Plain_One")
    checkout = tmp_path / "checkout"
    install(checkout, "edited")
    monkeypatch.syspath_prepend(checkout)
    editable = install(extra_site, "edited")
    (extra_site / "edited.py").unlink()
    (editable / "direct_url.json").write_text('{"dir_info": {"editable": true}}')
    linked = install(tmp_path / "cache", "linked")
    (extra_site / linked.name).symlink_to(linked)
    (extra_site / "linked.py").symlink_to(linked.parent / "linked.py")
    (extra_site / "half_removed-1.0.dist-info").mkdir()

    sandbox = await ProcessSandbox.open(tmp_path / "scratch", [])
    assert sandbox.packages["numpy"] == importlib.metadata.version("numpy")
    assert {"plain-one", "edited", "linked", "half-removed"} & set(sandbox.packages) == {
        "plain-one"
    }
    body = """
    for name in ("Plain_One", "edited", "linked"):
        try:
            print(__import__(name).__name__)
        except (ImportError, OSError):
            pass
    """
    _, heard = await Rig(sandbox, None, tmp_path).once(task(body))
    assert heard.output == b"Plain_One\n"


def test_each_form_of_metadata_gives_a_name_and_a_version(extra_site):
    for path, text in {
        "late-2.dist-info/METADATA": "License: MIT\r\n Name: no\r\nversion: 2\r\nName: late\r\n",
        "egg-3.egg-info/PKG-INFO": "Name: egg\nVersion: 3\n",
        "flat-4.egg-info": "Name: flat\nVersion: 4\n",
        "vague-5.dist-info/METADATA": "Name: vague\n\nVersion: 5 is in the README\n",
    }.items():
        (extra_site / path).parent.mkdir(exist_ok=True)
        (extra_site / path).write_text(text)
    packages = Installation.survey().packages
    names = "late", "egg", "flat", "vague", "no"
    assert [packages.get(name) for name in names] == ["2", "3", "4", None, None]


@pytest.mark.parametrize("through_link", [False, True])
async def test_a_private_folder_among_the_readable_is_refused(extra_site, tmp_path, through_link):
    data = extra_site / "data"
    data.mkdir()
    if through_link:
        data = tmp_path / "link"
        data.symlink_to(extra_site / "data")
    with pytest.raises(SandboxUnavailable, match="must stay private"):
        await ProcessSandbox.open(tmp_path / "scratch", [data])


def test_neither_checkout_nor_home_nor_system_folders_are_readable():
    readable = Installation.survey().readable
    for folder in (Path(__file__).parent, Path.home(), Path("/etc"), Path("/usr/lib")):
        assert not any(folder.is_relative_to(path) for path in readable)


async def test_other_systems_are_told_why_not(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        with pytest.raises(SandboxUnavailable, match="needs Linux"):
            await ProcessSandbox.open(tmp_path, [])
