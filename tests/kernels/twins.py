"""Running a routine both ways: in the kernel, and as the JAX function that defines it."""

import contextlib
from unittest import mock

import jax
import numpy as np

from jsig._base.primitives import standard_rules
from jsig._kernels import routines


@contextlib.contextmanager
def routines_in(method):
    """Have the programs that are lowered meanwhile use the twins ("native"), or not ("scan")."""
    with mock.patch.object(routines, "resolve", lambda *_, **__: method), standard_rules():
        yield


def both_ways(function, *operands, **options):
    """Return what `function` gives with the kernel's routines, and with none of them."""
    results = []
    for method in ("native", "scan"):
        with routines_in(method):
            lowered = jax.jit(lambda *xs: function(*xs, **options)).lower(*operands)
        assert ("@jsig_routine" in lowered.as_text()) == (method == "native")
        results.append(jax.device_get(lowered.compile()(*operands)))
    return results


def assert_twins_agree(function, *operands, rtol=1e-11, atol=0.0, **options):
    """Compare all results entry by entry, NaN and infinity too. Integers must be equal."""
    native, defined = map(jax.tree.leaves, both_ways(function, *operands, **options))
    for index, (got, expected) in enumerate(zip(native, defined, strict=True)):
        assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
        if got.dtype.kind in "fc":
            np.testing.assert_allclose(got, expected, rtol, atol, err_msg=f"result {index}")
        else:
            np.testing.assert_array_equal(got, expected, err_msg=f"result {index}")
