"""A Griffe extension that makes the API reference show what `help` shows."""

import inspect
from typing import Any

import griffe


class RuntimeDocstrings(griffe.Extension):
    """Reads decorated classes' docstrings after import, and hides members marked as internal."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        # A decorator adds the estimators' shared arguments, so the source does not show them.
        if cls.decorators and cls.docstring and not cls.parent.is_class:
            cls.docstring.value = inspect.getdoc(griffe.dynamic_import(cls.path))
        for name, member in list(cls.members.items()):
            documented = not member.is_alias and member.docstring
            if documented and member.docstring.value.startswith("Internal"):
                del cls.members[name]
