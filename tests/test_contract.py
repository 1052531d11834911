"""Every public function against the shared contract."""

import importlib
import inspect

import pytest

import jsig
from tests import contract
from tests.support import ROOT

MODULES = [
    importlib.import_module(f"tests.{path.parent.name}.{path.stem}")
    for path in sorted((ROOT / "tests").glob("*/cases_*.py"))
]
CASES = {f"{m.__name__.split('cases_')[1]}-{c.names}": c for m in MODULES for c in m.CASES}


@pytest.mark.parametrize("name", CASES)
def test_contract(name):
    contract.check_transforms(CASES[name])
    contract.check_types(CASES[name])
    contract.check_accelerators(CASES[name])
    contract.check_meshes(CASES[name])


def test_every_public_function_has_a_case():
    """A module's `HOST_SIDE` names the functions that take no arrays or run on the host."""
    functions = {name for name in jsig.__all__ if inspect.isfunction(getattr(jsig, name))}
    covered = {name for case in CASES.values() for name in case.covers()}
    host_side = {name for module in MODULES for name in getattr(module, "HOST_SIDE", ())}
    assert functions - host_side == covered - {n for n in covered if n[0].isupper()}
