"""Local sources: scripts, folders and archives."""

import bz2
import gzip
import io
import os
import random
import stat
import subprocess
import tarfile
import zipfile
from pathlib import Path

import pytest

from frontier.program.package import MAX_FILES, File, Package
from frontier.task.limits import MAX_CODE_BYTES
from frontier_sdk import InvalidSpec, Program
from frontier_sdk._program.archives import MAX_ARCHIVE_BYTES, read_file

SCRIPT = b"#!/bin/sh\necho hello\n"
TREE = [("run.sh", SCRIPT), ("data/é.txt", b"1\r\n")]
FILES = (File("data/é.txt", b"1\r\n", False), File("run.sh", SCRIPT, True))


def package_of(source):
    program = source if isinstance(source, Program) else Program(source)
    return Package.from_bytes(program._runnable({}, None).code)


def tar(entries, compression=""):
    """An entry is a name with its bytes, or with the attributes of its header."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, content in entries:
            member = tarfile.TarInfo(name)
            if isinstance(content, bytes):
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
            else:
                for attribute, value in content.items():
                    setattr(member, attribute, value)
                archive.addfile(member)
    return packed.getvalue()


def zipped(entries, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in entries:
            archive.writestr(name, content)
    return packed.getvalue()


def write_tree(folder):
    (folder / "data").mkdir(parents=True)
    for name, content in TREE:
        (folder / name).write_bytes(content)
    return folder


PACKERS = {
    "tar": tar,
    "tar.gz": lambda entries: tar(entries, "gz"),
    "tar.bz2": lambda entries: tar(entries, "bz2"),
    "zip": zipped,
}


@pytest.fixture
def load(tmp_path):
    def load(data, name="program"):
        (tmp_path / name).write_bytes(data)
        return package_of(tmp_path / name)

    return load


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("prefix", ["", "./", "model-1.2/"])
def test_every_archive_gives_the_same_files(load, kind, prefix):
    entries = [(prefix + name, data) for name, data in TREE]
    litter = [("__MACOSX/._run.sh", b"x"), (prefix + "._run.sh", b"x")]
    assert load(PACKERS[kind](entries + litter)).files == FILES


def test_a_folder_is_read_anew_with_its_modes_and_without_its_history(tmp_path):
    program = Program(write_tree(tmp_path))
    (tmp_path / ".git").mkdir()
    (tmp_path / ".git/config").write_text("private")
    assert package_of(program).files == FILES
    (tmp_path / "tool").touch(0o755)
    (tmp_path / "use").symlink_to("tool")
    assert package_of(program).files[2:] == (File("tool", b"", True), File("use", b"", True))


@pytest.mark.parametrize("target", ["../secret", "missing", ".", "odd", None])
def test_a_folder_ships_nothing_from_outside_it(tmp_path, target):
    folder = write_tree(tmp_path / "program")
    (tmp_path / "secret").write_text("private")
    if target:
        (folder / "odd").symlink_to(target)
    else:
        os.mkfifo(folder / "odd")
    with pytest.raises(InvalidSpec, match="'odd' is not a file"):
        package_of(folder)


@pytest.mark.parametrize(
    "saved",
    [
        SCRIPT,
        b"echo hello",
        b"\xef\xbb\xbf" + SCRIPT,
        SCRIPT.replace(b"\n", b"\r\n"),
        SCRIPT.replace(b"\n", b"\r"),
    ],
)
def test_a_script_runs_however_it_was_saved(load, tmp_path, saved):
    (file,) = load(saved, "any name.txt").files
    assert (file.path, file.executable) == ("run.sh", True)
    (tmp_path / "run.sh").touch(0o700)
    (tmp_path / "run.sh").write_bytes(file.data)
    assert subprocess.check_output([tmp_path / "run.sh"]) == b"hello\n"


def test_a_payload_after_a_script_is_kept(load):
    assert load(SCRIPT + b"exit\n\r\n\r").files[0].data == SCRIPT + b"exit\n\r\n\r"


def test_the_text_alone_says_whose_program_is_meant():
    for source in ("/usr/bin/not-installed-here", "system:/usr/local/bin/tool"):
        assert package_of(source) == Package(executable=source.removeprefix("system:"))
    shipped = package_of(Path("/bin/echo"))
    assert shipped == Package([File("run.sh", Path("/bin/echo").read_bytes(), True)])
    with pytest.raises(InvalidSpec, match=r"no such file.*'/bin/echo'"):
        package_of("no-such-command")


@pytest.mark.parametrize("kind", ["tar", "zip"])
@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("../escape", "outside the archive"),
        ("data/../../escape", "outside the archive"),
        ("/escape", "outside the archive"),
        ("C:/escape", "outside the archive"),
        ("..\\escape", "outside the archive|no backslash"),
        ("./run.sh", "twice"),
        ("run.sh/a", "a file and a folder"),
        ("a/" * 64 + "b", "too long"),
    ],
)
def test_a_bad_name_is_refused(load, kind, name, message):
    with pytest.raises(InvalidSpec, match=message):
        load(PACKERS[kind]([*TREE, (name, b"")]))


@pytest.mark.parametrize(
    "kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.CHRTYPE, tarfile.FIFOTYPE]
)
def test_links_and_devices_are_refused(load, kind):
    with pytest.raises(InvalidSpec, match="'odd' is a link or a device"):
        load(tar([*TREE, ("odd", {"type": kind, "linkname": "run.sh"})]))


def test_a_link_in_a_zip_is_refused(load):
    link = zipfile.ZipInfo("odd")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with pytest.raises(InvalidSpec, match="'odd' is a link"):
        load(zipped([*TREE, (link, b"..")]))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_tar_bomb_is_not_unpacked(load, compress):
    with pytest.raises(InvalidSpec, match="32 MiB"):
        load(compress(bytes(1 << 20)) * 20_000)  # 20 GB


def test_sizes_and_counts_are_bounded(load, tmp_path):
    half = bytes(MAX_CODE_BYTES // 2)
    with pytest.raises(InvalidSpec, match="32 MiB"):
        load(zipped([*TREE, ("a", half), ("b", half)], zipfile.ZIP_STORED))
    with pytest.raises(InvalidSpec, match="over 10000 files"):
        load(zipped([(str(n), b"") for n in range(MAX_FILES + 1)], zipfile.ZIP_STORED))
    with pytest.raises(InvalidSpec, match="damaged"):
        load(tar([*TREE, ("a", {"pax_headers": {"comment": "1" * 100_000}})]))
    os.truncate(tmp_path / "program", MAX_ARCHIVE_BYTES + 1)
    with pytest.raises(InvalidSpec, match="32 MiB"):
        package_of(tmp_path / "program")


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (b" \n", "run.sh", "empty"),
        ("echo".encode("utf-16"), "run.sh", "save it as UTF-8"),
        (b"\n<!DOCTYPE html>", "run.sh", "a web page"),
        (b"MZ\x90\0", "a.exe", "not a script, a Linux program"),
        (b"Not found", "a.zip", "damaged"),
        (tar(TREE)[:1024], "a.tar", "damaged"),
        (zipped([("a/b/run.sh", SCRIPT)]), "a.zip", "no run.sh at its top: move 'a/b/run.sh'"),
        (zipped([]), "a.zip", "no run.sh at its top: add one"),
        (zipped(TREE, zipfile.ZIP_BZIP2), "a.zip", "with deflate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_program_is_explained(load, data, name, message):
    with pytest.raises(InvalidSpec, match=message):
        load(data, name)


@pytest.mark.parametrize("kind", PACKERS)
def test_a_damaged_archive_is_refused_without_a_crash(kind):
    chance, whole, refused = random.Random(2), PACKERS[kind](TREE)[:4096], 0
    for _ in range(300):
        data = bytearray(whole)
        data[chance.randrange(len(data))] ^= chance.randrange(1, 256)
        try:
            read_file(bytes(data), f"a.{kind}")
        except ValueError:
            refused += 1
    assert refused > 50


def test_settings_are_taken_as_people_write_them():
    program = Program("/bin/true", outputs="./out/", checkpoint_exit_code=85,
                      checkpoint_files={Path("b"), "a*"})  # fmt: skip
    package = package_of(program)
    assert (package.outputs, package.checkpoint_files) == (("out",), ("a*", "b"))


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (None, {}, "not NoneType"),
        ("", {}, "empty"),
        ("system:echo", {}, "absolute path"),
        ("system:", {}, "absolute path"),
        ("ftp://127.0.0.1/a", {}, "ftp:// is not supported"),
        ("http:///a", {}, "no host"),
        ("run.sh", {"outputs": [1]}, "list of paths"),
        ("run.sh", {"outputs": ["/"]}, "must be relative"),
        ("run.sh", {"checkpoint_files": ["state"]}, "checkpoint_exit_code"),
    ],
)
def test_a_mistake_is_found_at_once(source, settings, message):
    with pytest.raises(InvalidSpec, match=message):
        Program(source, **settings)
