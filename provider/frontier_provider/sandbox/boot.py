"""The script that a host starts as: it reads its plan, and calls the module that the plan names.

Its argument is the plan's descriptor. It runs without `site`, so no .pth file or customisation of
the machine's Python runs in a host.
"""

import gc
import marshal
import os
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType

_FIRST_UNUSED_FD = 5  # as in `channel`, which cannot be imported yet


def _load_package(name: str, folder: str) -> None:
    """Import a package whose parent folder is not on the path, and will not be readable."""
    loader = SourceFileLoader(name, os.path.join(folder, "__init__.py"))
    package = sys.modules[name] = ModuleType(name)
    package.__spec__ = ModuleSpec(name, loader, origin=loader.path, is_package=True)
    package.__spec__.submodule_search_locations = package.__path__ = [folder]
    package.__file__, package.__package__ = loader.path, name
    loader.exec_module(package)


def main() -> None:
    gc.disable()  # All that the imports make stays for good.
    plan_fd = int(sys.argv.pop())
    if plan_fd:  # The plan is on the channel, so the descriptors have their fixed numbers.
        os.closerange(_FIRST_UNUSED_FD, 2**31 - 1)
    # Nothing follows the plan until the host has answered, so buffering loses nothing.
    with open(plan_fd, "rb", closefd=False) as channel:
        plan = marshal.load(channel)
    sys.path[:] = plan["import_path"]
    for name, folder in plan["own_packages"].items():
        _load_package(name, folder)

    inside = import_module(plan["inside"])
    gc.freeze()
    gc.enable()
    inside.main(plan)


if __name__ == "__main__":
    main()
