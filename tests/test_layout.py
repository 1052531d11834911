"""The package's structure and its public face."""

import ast
import inspect
import re

import pytest

import jsig
from tests.support import ROOT

LAYERS = ["_core", "_recurrence", "signals", "filters", "systems", "transforms", "fitting", "plot"]
PUBLIC_FUNCTIONS = {n: f for n in jsig.__all__ if inspect.isfunction(f := getattr(jsig, n))}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in (ROOT / "jsig" / layer).rglob("*.py"):
        for module in imported_modules(path):
            package, folder, *_ = f"{module}.".split(".")
            assert package != "jsig" or folder in allowed, f"{path} imports {module}"


def test_every_argument_is_documented_and_every_function_has_an_example():
    faults = []
    for name, function in PUBLIC_FUNCTIONS.items():
        text = inspect.getdoc(function) or ""
        for argument in inspect.signature(function).parameters:
            if not re.search(rf"^\s+(\w+, )*\**{argument}(, \w+)*:", text, re.MULTILINE):
                faults.append(f"{name} does not document {argument}")
        if ">>>" not in text:
            faults.append(f"{name} has no example")
    assert not faults
