"""One target for each parser. They load on demand, so that a fuzzer can instrument the imports."""

import importlib
import pkgutil

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def load(name):
    return importlib.import_module(f"{__name__}.{name}")
