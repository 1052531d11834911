"""Write reference.md from the docstrings. Usage: python docs/make_reference.py."""

import ast
import dataclasses
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jsig

PAGE = Path(__file__).with_name("reference.md")
FOLDERS = [
    "signals",
    "fourier",
    "sampling",
    "filtering",
    "design",
    "preprocessing",
    "spectral",
    "systems",
    "analysis",
    "simulation",
    "control",
    "transforms",
    "optimization",
    "fitting",
    "plot",
]
HEAD = """# API reference

Every public name. `help(jsig.name)` adds the equation, the shapes and an example. This page is
written by `python docs/make_reference.py`.
"""


def call(name: str, function: Any) -> str:
    """Return how to call a function, without types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = f"{name}{inspect.Signature(parameters)}"
    return text.replace("6.283185307179586", "2*pi").replace("0.7071067811865476", "2**-0.5")


def members(cls: type) -> Iterator[str]:
    """Yield the fields, then the properties and methods, of a class."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = dir(jsig.System) if jsig.System in cls.__mro__[1:] else dir(tuple)
    for name in dict.fromkeys([*fields, *getattr(cls, "_fields", ()), *dir(cls)]):
        if not name.startswith("_") and name not in inherited:
            member = getattr(cls, name, None)
            yield call(name, member) if inspect.isroutine(member) else name


def row(name: str, thing: Any) -> str:
    summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
    if inspect.isclass(thing):
        summary += " " + ", ".join(f"`.{member}`" for member in members(thing))
    else:
        name = call(name, thing)
    cells = (text.replace("|", r"\|") for text in (f"`{name}`", summary))
    return "| {} | {} |".format(*cells)


def folders() -> dict[str, str]:
    """Return the folder that each public name comes from."""
    nodes = ast.parse(inspect.getsource(jsig)).body
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and "." in node.module)
    found = {alias.name: node.module.split(".")[1] for node in imports for alias in node.names}
    return found | {f"plot.{name}": "plot" for name in jsig.plot.__all__}


def page() -> str:
    """Return the text of the page."""
    public = {name: getattr(jsig, name) for name in jsig.__all__ if name != "plot"}
    public |= {f"plot.{name}": getattr(jsig.plot, name) for name in jsig.plot.__all__}
    lines = [HEAD]
    for folder in FOLDERS:
        lines += [f"## {folder.capitalize()}\n", "| name | |", "|---|---|"]
        names = [name for name, home in folders().items() if home == folder]
        names.sort(key=lambda n: (inspect.isclass(public[n]), n))
        lines += [*(row(name, public[name]) for name in names), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page())
