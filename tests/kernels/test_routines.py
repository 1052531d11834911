"""What all routines share. The twins themselves are compared in `test_twins_*.py`."""

import re

import jax
import jax.numpy as jnp
import numpy as np

from jsig._kernels.routines import ROUTINES
from jsig._numerics.scaling import balance
from tests.support import ROOT


def test_every_routine_has_a_twin_and_every_twin_a_definition():
    sources = "".join(p.read_text() for p in (ROOT / "jsig/_kernels/cpu/routines").glob("*.cc"))
    twins = re.findall(r'^(?:JSIG_ROUTINE\(|const Routine \w+\(")(\w+)', sources, re.M)
    assert sorted(twins) == sorted(ROUTINES)


def test_every_routine_is_compared_with_its_twin():
    tests = "".join(p.read_text() for p in (ROOT / "tests/kernels").glob("test_twins_*.py"))
    assert [name for name in ROUTINES if not re.search(rf"\b_?{name}\b", tests)] == []


def test_an_exported_program_needs_no_kernel(rng):
    A = jnp.asarray(rng.normal(size=(3, 3)) * [1e-6, 1, 1e6])
    exported = jax.export.export(jax.jit(balance))(A)
    assert "@jsig_routine" not in exported.mlir_module()
    np.testing.assert_array_equal(exported.call(A)[0], balance(A)[0])
