"""What the client makes of wheels, and which of them a platform takes."""

import contextlib
import importlib
import random
import stat
import zipfile

import pytest
from packaging.tags import sys_tags

from frontier.task.bundle import HEAD_BYTES, Bundle, wheels_in
from frontier.task.limits import GIB, MAX_WHEELS
from frontier.wheels import archive, matching
from frontier.wheels.matching import Platform, Wheel
from frontier_sdk._code import CannotShip, pack
from frontier_sdk._runnable import for_class
from tests.wheels.making import make_wheel
from tests.wheels.tasks import Triple


def member(name, **attributes):
    info = zipfile.ZipInfo(name)
    for attribute, value in attributes.items():
        setattr(info, attribute, value)
    return info


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["../x.py"], "not a path inside"),
        (["/x.py"], "not a path inside"),
        (["a\\..\\x.py"], "not a path inside"),
        (["bad-1.0.data/purelib/../../x.py"], "not a path inside"),
        ([member("link", external_attr=stat.S_IFLNK << 16)], "a link"),
        ([member("x.py", compress_type=zipfile.ZIP_BZIP2)], "other than deflate"),
        (["a", "a/b"], "both a file and a folder"),
        (["a", "bad-1.0.data/platlib/a"], "twice"),
        (["a/" * 40 + "b"], "too long"),
        (["frontier/task.py"], "would replace frontier"),
        ([f"folder{n}/file" for n in range(10)], "over 20 files"),
    ],
)
def test_a_bad_wheel_is_refused(tmp_path, monkeypatch, names, cause):
    monkeypatch.setattr(archive, "MAX_FILES", 20)
    with pytest.raises(CannotShip, match=cause):
        pack(Triple, [make_wheel(tmp_path, "bad", dict.fromkeys(names, ""))])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x-1.0.tar.gz", "providers build nothing"),
        ("x.whl", "not named as a wheel"),
        ("y-1.0-py3-none-any.whl", "holds another distribution"),
    ],
)
def test_what_is_not_the_wheel_that_it_is_called_is_refused(tmp_path, name, cause):
    with pytest.raises(CannotShip, match=cause):
        pack(Triple, [make_wheel(tmp_path, "x").rename(tmp_path / name)])


def test_any_damage_gives_a_wheel_or_a_clear_refusal(tmp_path):
    sound = make_wheel(tmp_path, "x", {"x/__init__.py": "N = 1\n" * 50}).read_bytes()
    rng, refused = random.Random(1), 0
    for number in range(600):
        data = bytearray(sound)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.randrange(256)
        path = tmp_path / f"x-{number}-py3-none-any.whl"
        path.write_bytes(data)
        refused += 1
        with contextlib.suppress(matching.BadWheel), archive.open_archive(path, "x") as opened:
            for name, info in opened.files.items():
                assert sum(map(len, opened.read(name))) <= info.file_size
            refused -= 1
    assert 0 < refused < 600


def test_a_supplied_distribution_is_not_required_whether_or_not_it_is_here(tmp_path, monkeypatch):
    source = "import numpy, nowhere.inner\nfrom space import part\nfrom frontier import Task\n"
    (tmp_path / "needs_three.py").write_text(
        "from frontier import Task\nclass T(Task):\n    def run(self): pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    task = importlib.import_module("needs_three").T
    with open(tmp_path / "needs_three.py", "a") as file:
        file.write(source)
    assert pack(task).requires == ("nowhere", "numpy", "space")
    wheels = [
        make_wheel(tmp_path, "numpy", {"numpy/__init__.py": ""}),
        make_wheel(tmp_path, "other_name", {"nowhere/__init__.py": "", "space/part.py": ""}),
    ]
    assert pack(task, wheels).requires == ()


def test_dependencies_that_are_left_out_become_requirements(tmp_path):
    def needing(name, *dependencies):
        return make_wheel(tmp_path, name, metadata=[f"Requires-Dist: {d}" for d in dependencies])

    def requires(*wheels, **options):
        return for_class(Triple, list(wheels), options).options["requires"]

    top = needing(
        "top",
        "Base[fast]>=1",
        "Plain_One (>=2)",
        "windows; sys_platform == 'win32'",
        "old; python_version < '3.9'",
        "new; python_version >= '3.13'",
        "tests; extra == 'test'",
    )
    base = needing("base", "speed; extra == 'fast'", "top")
    assert requires(top) == ["base>=1", "new", "plain-one>=2"]
    assert requires(top, base) == ["new", "plain-one>=2", "speed"]
    assert requires(top, base, requires=["top", "numpy"]) == ["numpy"]
    with pytest.raises(CannotShip, match=r"asks for base>=1, and include= has base-0\.5"):
        requires(top, make_wheel(tmp_path, "base", version="0.5"))


def test_two_wheels_for_the_same_providers_are_refused(tmp_path):
    with pytest.raises(CannotShip, match="leave one out"):
        pack(Triple, [make_wheel(tmp_path, "x", version=version) for version in "12"])


def test_the_choice_is_the_one_that_an_installer_would_make():
    order = [tag for tag in sys_tags() if tag.abi != "none" or tag.platform == "any"]
    platform, rng = Platform.here("3.11.0", GIB), random.Random(2)
    for _ in range(200):
        tags = rng.sample(order, 4)
        names = [*map(str, tags), "cp311-cp311-win_amd64", "cp27-cp27m-linux_x86_64"]
        wheels = tuple(Wheel(f"x-1-{name}.whl", "", 1, 1) for name in names)
        (chosen,) = matching.choose(wheels, platform)
        assert chosen.filename == f"x-1-{min(tags, key=order.index)}.whl"


def test_requires_python_rules_a_wheel_out():
    wheels = (Wheel("x-1-py3-none-any.whl", "", 1, 1, ">=3.12"),)
    assert matching.fit(wheels, Platform.here("3.12.1", GIB))
    assert not matching.fit(wheels, Platform.here("3.11.9", GIB))
    assert not matching.fit(wheels, Platform())


def test_the_longest_list_of_wheels_is_within_a_bundles_head():
    rows = [("x" * 254, "0" * 64, 64 * GIB, 8 * GIB, "y" * 200)] * MAX_WHEELS
    data = Bundle([], rows).to_bytes()
    assert wheels_in(data[:HEAD_BYTES]) == list(Bundle.from_bytes(data).wheels) == rows
