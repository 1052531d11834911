"""The rules that every public function keeps.

A function joins by being named in a `Case` in the `CASES` of some `tests/*/cases_*.py`.
"""

import dataclasses
import re
from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import assert_close, cpu_mesh, noise


@dataclasses.dataclass
class Case:
    """A call to check.

    Attributes:
        names: The public names that the call exercises, then any label after a colon.
        function: Takes `args`, and returns a pytree of arrays.
        args: float64 or complex128 NumPy arrays, at a point where the function is smooth.
        differentiable: False for a function that promises no derivative.
    """

    names: str
    function: Callable
    args: tuple
    differentiable: bool = True

    def __post_init__(self):
        self.args = tuple(np.asarray(x) + 0.0 for x in self.args)

    def covers(self):
        return self.names.split(":")[0].split()

    def loss(self, args):
        """Return a scalar in which every entry of every floating result has its own weight."""
        total = 0.0
        for y in _floating(self.function(*args)):
            weights = np.cos(1.0 + np.arange(y.size)).reshape(y.shape).astype(y.real.dtype)
            total += jnp.sum(weights * y.real + weights**2 * y.imag)
        return total

    def with_gradient(self, *args):
        return self.function(*args), jax.grad(self.loss)(args) if self.differentiable else None

    def in_single_precision(self):
        return [x.astype("complex64" if x.dtype.kind == "c" else "float32") for x in self.args]


def _floating(tree):
    return [y for y in jax.tree.leaves(tree) if jnp.issubdtype(y.dtype, jnp.inexact)]


def _flat(tree):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(tree)])


def check_transforms(case):
    """jit, vmap, no retrace, and first and second derivatives against finite differences."""
    rng, step = np.random.default_rng(0), 1e-6
    direction = tuple(noise(rng, x.shape, x.dtype) * np.abs(x).mean() for x in case.args)
    points = [
        tuple(np.asarray(x + k * step * d) for x, d in zip(case.args, direction, strict=True))
        for k in (0, 1, -1)
    ]
    values = [case.function(*points[0])]
    with jax.no_tracing(True):
        values += [case.function(*point) for point in points[1:]]
    assert all(np.isfinite(y).all() for y in _floating(values))

    def everything(args):
        if not case.differentiable:
            return {"value": case.function(*args)}
        (value, gradient), (tangent, curvature) = jax.jvp(case.with_gradient, args, direction)
        return {
            "value": value,
            "tangent": _floating(tangent),
            "gradient": gradient,
            "curvature": curvature,
        }

    chex.clear_trace_counter()
    program = jax.jit(jax.vmap(chex.assert_max_traces(everything, n=1)))
    stacked = jax.tree.map(lambda *xs: np.stack(xs), *points)
    with jax.numpy_dtype_promotion("strict"):
        program(jax.tree.map(np.flipud, stacked))
        results = jax.device_get(program(stacked))
    here, above, below = (jax.tree.map(lambda x, k=k: x[k], results) for k in range(3))
    for result, value in zip((here, above, below), values, strict=True):
        assert_close(_flat(result["value"]) + 0.0, _flat(value) + 0.0, 1e-9)
    if not case.differentiable:
        return

    def slope(name, select=lambda tree: tree):
        return (_flat(select(above[name])) - _flat(select(below[name]))) / (2 * step)

    def assert_is_slope(got, expected, of):
        rounding = 1e-8 * np.abs(_flat(of)).max()
        np.testing.assert_allclose(got, expected, 0, 1e-6 * np.abs(expected).max() + rounding)

    assert_is_slope(_flat(here["tangent"]), slope("value", _floating), _floating(here["value"]))
    assert_is_slope(_flat(here["curvature"]), slope("gradient"), here["gradient"])
    along = np.sum(_flat(here["gradient"]) * _flat(direction)).real
    of_tangent = Case("", lambda: here["tangent"], ()).loss(())
    np.testing.assert_allclose(
        along, of_tangent, 1e-8, 1e-10 * np.abs(_flat(here["tangent"])).max()
    )


def check_types(case):
    """Results have the precision of the arguments, even where x64 is on for this call alone."""
    for args, bits in ((case.args, 64), (case.in_single_precision(), 32)):
        for y in _floating(jax.eval_shape(case.function, *args)):
            assert jnp.finfo(y.dtype).bits == bits

    if case.differentiable:
        single = case.in_single_precision()
        for y in _floating(jax.eval_shape(lambda x: jax.jvp(case.function, x, x), single)):
            assert jnp.finfo(y.dtype).bits == 32

    def in_a_scope_of_x64(*args):
        with jax.enable_x64(True):
            return case.function(*(x.astype(np.promote_types(x.dtype, float)) for x in args))

    with jax.enable_x64(False):
        jax.jit(in_a_scope_of_x64).lower(*case.in_single_precision())


def accelerator_text(function, *args):
    """Return the program for CUDA and TPU, with JAX's default 32-bit types."""
    with jax.enable_x64(False):
        return jax.jit(function).trace(*args).lower(lowering_platforms=("cuda", "tpu")).as_text()


def check_accelerators(case):
    """The function and its gradient lower with no host code and no product of low precision.

    A TPU refuses float64 by name.
    """
    text = accelerator_text(case.with_gradient, *case.in_single_precision())
    calls = re.findall(r"custom_call @([\w.$]+)", text)
    assert not [call for call in calls if re.search("callback|lapack|jsig|cpu", call)]
    for line in re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", text):
        assert line.count("HIGHEST") == 2, line
    with pytest.raises(TypeError, match="on a TPU, which has no float64"):
        jax.jit(case.function).trace(*case.args).lower(lowering_platforms=("tpu",))


def check_meshes(case):
    """A batch split between devices lowers, under `shard_map` and with explicit mesh axes."""
    mesh = cpu_mesh(jax.sharding.AxisType.Explicit)
    split = jax.NamedSharding(mesh, jax.P("batch"))
    args = [jax.ShapeDtypeStruct((8, *x.shape), x.dtype, sharding=split) for x in case.args]
    with jax.set_mesh(mesh):
        jax.jit(jax.vmap(case.function)).lower(*args)
        jax.jit(jax.shard_map(jax.vmap(case.with_gradient), out_specs=split.spec)).lower(*args)
