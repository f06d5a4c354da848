"""Importing the optional dependencies."""

from importlib import import_module
from types import ModuleType

from qdqaem.errors import MissingExtraError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this feature needs {module}, which is not installed; "
            f"run pip install '.[{extra}]' in the qdqaem source folder"
        ) from error
