"""Putting off an import that another library makes, but that a command does not need.

It touches `sys.modules`, so it is only for a process that is the command's own.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


def import_scikit_learn_quickly() -> None:
    """Half of the time that it takes to import goes to `scipy.stats`, for one function."""
    with deferred("scipy.stats"):
        import_module("sklearn")


@contextmanager
def deferred(name: str) -> Iterator[None]:
    """Inside the block, `import name` costs nothing. The module is loaded when it is first used.

    This suits SciPy's subpackages, which `scipy` itself loads when they are asked for.
    `importlib.util.LazyLoader` does not help, since an import statement counts as a use.
    """
    stand_in = ModuleType(name)

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def from_the_real_module(attribute: str) -> Any:
        withdraw()
        return getattr(import_module(name), attribute)

    vars(stand_in)["__getattr__"] = from_the_real_module
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        withdraw()
