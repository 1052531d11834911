"""The package's structure and its public face."""

import ast
import graphlib
import inspect
import pickle
import re
import typing
from collections import Counter

import pytest

import jsig
from tests.support import ROOT

LAYERS = [
    "_base",
    "_precision",
    "_kernels",
    "_numerics",
    "_linalg",
    "_engine",
    "signals",
    "fourier",
    "sampling",
    "filtering",
    "systems",
    "analysis",
    "simulation",
    "design",
    "control",
    "preprocessing",
    "spectral",
    "transforms",
    "optimization",
    "fitting",
    "plot",
    "_pickles",
    "scipy",
    "_check",
    "__main__",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "jsig").rglob("*.py"))
}
PUBLIC_FUNCTIONS = {n: f for n in jsig.__all__ if inspect.isfunction(f := getattr(jsig, n))}


def imports(module):
    """Return the modules of jsig that `module` imports, leaving out what `System`'s methods do."""
    tree = ast.parse(MODULES[module].read_text())
    if module == "jsig.systems.models":
        tree.body = [node for node in tree.body if getattr(node, "name", "") != "System"]
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name if name in MODULES else name.rpartition(".")[0] for name in names} & set(MODULES)


def folder_of(module):
    return MODULES[module].parent


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_a_cycle_is_noticed():
    assert set(cycle_in({"a": {"b"}, "b": {"c"}, "c": {"b"}})) == {"b", "c"}


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_folder_imports_only_from_lower_layers(layer):
    allowed = {(name,) for name in LAYERS[: LAYERS.index(layer) + 1]}
    allowed |= {()} if layer == "scipy" else set()  # it is written in jsig's public names
    inside = [module for module in MODULES if module.split(".")[1:2] == [layer]]
    assert inside
    for module in inside:
        for other in imports(module):
            assert tuple(other.split(".")[1:2]) in allowed, f"{module} imports {other}"


def test_every_folder_is_a_layer_and_in_the_diagram():
    assert {module.split(".")[1] for module in MODULES if "." in module} == set(LAYERS)
    page = (ROOT / "docs" / "architecture.md").read_text()
    places = [page.index(f"{layer}/ ") for layer in reversed(LAYERS[:-2]) if layer != "_pickles"]
    assert places == sorted(places)


def test_no_modules_or_subfolders_import_each_other():
    graph = {module: imports(module) for module in MODULES if module != "jsig.__main__"}
    assert not cycle_in(graph)
    folders = {}
    for module, others in graph.items():
        folders.setdefault(folder_of(module), set()).update(map(folder_of, others))
    assert not cycle_in({folder: others - {folder} for folder, others in folders.items()})


def test_no_folder_holds_more_than_a_dozen_modules():
    sizes = Counter(path.parent.name for path in MODULES.values() if path.stem != "__init__")
    assert not {name: size for name, size in sizes.items() if size > 12}


def test_public_names_belong_to_the_package():
    for package in (jsig, jsig.plot):
        for name in set(package.__all__) - {"plot"}:
            thing = getattr(package, name)
            assert thing.__module__ == package.__name__
            assert pickle.loads(pickle.dumps(thing)) is thing
            if inspect.isclass(thing):
                typing.get_type_hints(thing)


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
