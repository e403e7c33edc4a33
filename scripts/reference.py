"""From the docstrings: `python scripts/reference.py > docs/reference.md`."""

import inspect
import re
import typing
from collections.abc import Iterator
from typing import Any

import probesim_ray

_INTRODUCTION = """# Python reference

These names in `probesim_ray` are the whole public interface; its other modules are internal.
A keyword means what the [flag](usage.md#commands) of the same name does.
This page is made from the docstrings."""


def _call(name: str, function: Any) -> str:
    """Without types, and with the names that `**options` stands for."""
    signature, keywords = inspect.signature(function), ""
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    if options := signature.parameters.get("options"):
        for kind in typing.get_args(options.annotation):
            names = ", ".join(f"`{key}`" for key in typing.get_type_hints(kind))
            keywords = f"\n\nOptions: {names}."
    return f"`{name}{inspect.Signature(bare)}`{keywords}"


def _section(name: str, thing: Any, level: int) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    if inspect.isroutine(thing):
        yield _call(name, thing)
    if text := inspect.getdoc(thing):
        yield re.sub(r"^>>> .*", "```pycon\n\\g<0>\n\n```", text, count=1, flags=re.S | re.M)
    if thing is probesim_ray.Graph:
        for member in vars(thing):
            if not member.startswith("_"):
                yield from _section(f"Graph.{member}", getattr(thing, member), level + 1)


def page() -> str:
    public = {name: getattr(probesim_ray, name) for name in probesim_ray.__all__ if name[0] != "_"}
    names = sorted(public, key=lambda name: (name[0].isupper(), name))
    parts = (part for name in names for part in _section(name, public[name], 2))
    return "\n\n".join([_INTRODUCTION, *parts])


if __name__ == "__main__":
    print(page())
