"""Code bundles: only `BundleError`, and an engine sees the wheels that the bundle lists."""

import msgpack

from frontier.task.bundle import HEAD_BYTES, Bundle, BundleError, Module, wheels_in

PACKED_AT = 5


def seeds():
    modules = [Module("n", "n/__init__.py", None, is_package=True), Module("n.é", "é.py", "x = 1")]
    wheels = [("a-1-py3-none-any.whl", "ab" * 32, 10, 20, ">=3.11")]
    long = Module("long", "long.py", "#" * 12_000)  # A decoder believes lengths up to its input's.
    bundles = Bundle(modules), Bundle(modules, wheels), Bundle([]), Bundle([*modules, long])
    return [bundle.to_bytes() for bundle in bundles]


def check(data):
    try:
        wheels = wheels_in(data[:HEAD_BYTES])
    except BundleError:
        wheels = None
    try:
        bundle = Bundle.from_bytes(data)
    except BundleError:
        return False
    listed = msgpack.unpackb(data[PACKED_AT:], use_list=False).get("wheels", ())
    assert tuple(wheels) == bundle.wheels == listed
    assert all(type(size) is int and size >= 0 for row in wheels for size in row[2:4])
    again = Bundle.from_bytes(bundle.to_bytes())
    assert (again.modules, again.wheels) == (bundle.modules, bundle.wheels)
    return True
