"""Write docs/api.md from the docstrings. Run it as `python docs/make_api.py`."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from griffe import Docstring, DocstringSectionKind, Parser

import qdqaem
import qdqaem.plots
from qdqaem.atomic import write_atomically
from qdqaem.estimators.selection import Selection
from qdqaem.studies.comparison.result import Comparison

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Every public name, made from the docstrings by `python docs/make_api.py`. These names, their
arguments and the documented attributes keep working in later releases. Other modules are internal.
"""


def signature(name: str, function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def bullet(item: Any) -> str:
    return f"- `{getattr(item, 'name', item.annotation)}`: {' '.join(item.description.split())}"


def prose(documented: Any) -> Iterator[str]:
    docstring = Docstring(inspect.getdoc(documented) or "")
    for section in docstring.parse(Parser.google, warnings=False, returns_multiple_items=False):
        if section.kind is DocstringSectionKind.text:
            yield section.value
        elif section.kind is DocstringSectionKind.admonition:
            yield f"{section.title}: {section.value.description}"
        elif section.kind is DocstringSectionKind.returns:
            yield f"Returns: {section.value[0].description}"
        else:
            items = map(bullet, section.value)
            yield f"{section.kind.value.capitalize()}:\n\n" + "\n".join(items)


def is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("qdqaem")


def describe(
    name: str, thing: Any, shown: dict[Any, str], *, constructed: bool = True
) -> Iterator[str]:
    """`shown` remembers inherited members, so that each is described once."""
    yield f"## {name}"
    is_class = inspect.isclass(thing)
    if not is_class or (constructed and is_ours(thing.__init__)):
        yield signature(name, thing)
    yield from prose(thing)
    if not is_class:
        return
    inherited: dict[str, list[str]] = {}
    for base in thing.__mro__[1:]:
        if is_ours(base) and "Attributes:" in (base.__doc__ or "") and base not in shown:
            shown[base] = name
            yield from prose(base)
    for member_name, member in inspect.getmembers(thing):
        function = getattr(member, "fget", member)
        if member_name.startswith(("_", "set_")) or not is_ours(function):
            continue
        if (function.__doc__ or "Internal").startswith("Internal"):
            continue
        if shown.setdefault(function, name) != name:
            inherited.setdefault(shown[function], []).append(f"`{member_name}`")
        elif inspect.isroutine(function):
            is_property = function is not member
            yield f"### {f'`{member_name}`' if is_property else signature(member_name, function)}"
            yield from prose(function)
    for owner, names in inherited.items():
        yield f"As in `{owner}`: {', '.join(names)}."


def render() -> str:
    shown: dict[Any, str] = {}
    parts = [INTRODUCTION.strip()]
    for module in (qdqaem, qdqaem.plots):
        for name in module.__all__:
            thing, constructed = getattr(module, name), name != "FitResult"
            parts.extend(
                describe(f"{module.__name__}.{name}", thing, shown, constructed=constructed)
            )
    for result in (Selection, Comparison):
        parts.extend(describe(result.__name__, result, shown, constructed=False))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_atomically(PAGE, render())
