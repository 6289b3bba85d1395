"""How PSI/J finds the executor: it runs each module in a folder of this name on `sys.path`."""

from packaging.version import Version
from psij.descriptor import Descriptor

__PSI_J_EXECUTORS__ = [
    Descriptor(
        name="frontier",
        nice_name="Frontier",
        version=Version("0.1.0"),
        cls="frontier_sdk._psij.executor.FrontierExecutor",
    )
]
