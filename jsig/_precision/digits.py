"""Keeping the digits of float64 host data while x64 is off.

JAX rounds such data to float32 on the way in, which ruins a narrow filter. Here the usual code runs
under a scoped `enable_x64`, and only its results are rounded:

    `keeps_digits`   a public function on coefficients alone, which runs at once, even inside `jit`
    `in_float64`     a compiled body, whose other arguments may be traced

A rounded result is often the coefficients of the next call. So its float64 value is remembered for
as long as that very array lives. Any array computed from it, or traced, is plain float32.
"""

import contextlib
import functools
import inspect
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.checks import called_under_jit, leaves_of
from jsig._base.compiled import compiled, is_staging
from jsig._precision.float64_call import Bound, float64_call

F = TypeVar("F", bound=Callable[..., Any])

# The most entries of a compiled body's result that are remembered: a state, but not a long signal.
LARGEST_STATE = 2**16

_originals: dict[int, Array] = {}


def remember(rounded: Array, original: Any) -> Array:
    """Record that `rounded` stands for the 64-bit `original`, and return it."""
    if not isinstance(original, jax.Array):
        with float64_scope():
            original = jax.device_put(original.view())
    _originals[id(rounded)] = original
    weakref.finalize(rounded, _originals.pop, id(rounded), None)
    return rounded


def is_remembered(x: Any) -> bool:
    """Return whether `x` is a rounded result whose original is known."""
    return id(x) in _originals


def has_digits(x: Any) -> bool:
    """Return whether x64 is off, and `x` is known to more digits than float32 holds."""
    if jax.enable_x64.value or x is None:
        return False
    if isinstance(x, jax.Array):
        return is_remembered(x)
    dtype = getattr(x, "dtype", None)
    return not (isinstance(dtype, np.dtype) and dtype.char in "efFE")  # E is bfloat16


def digits_of(x: Any) -> np.ndarray:
    """Return a concrete `x` on the host in double precision, with all the digits known."""
    array = np.asarray(_originals.get(id(x), x))
    return array.astype(np.promote_types(array.dtype, np.float64), copy=False)


def keeps_digits(*names: str, finish: Callable[[Any], Any] | None = None) -> Callable[[F], F]:
    """Run a public function in float64 if the arguments `names` have digits, and none is traced.

    If systems are among those, they alone decide. `finish` is applied to a result that was rounded.
    """

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapper(*args: Any, **options: Any) -> Any:
            if jax.enable_x64.value:
                return function(*args, **options)
            given = signature.bind_partial(*args, **options).arguments
            parts = jax.tree.leaves([given.get(name) for name in names], is_system)
            deciding = leaves_of(list(filter(is_system, parts)) or parts)
            if all(map(has_digits, deciding)) and all(map(_is_here, leaves_of(given))):
                result = call_in_float64(function, *args, **options)
                return finish(result) if finish else result
            for system in filter(is_system, parts):
                system._warn_of_rounding()
            return function(*args, **options)

        return cast(F, wrapper)

    return decorate


def call_in_float64(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call `function` now, on concrete arguments, and round and remember its results."""
    staged = called_under_jit.set(is_staging())
    try:
        with float64_scope():
            args64, options64 = _map_arrays(_widened, (args, options))
            result = function(*args64, **options64)
    finally:
        called_under_jit.reset(staged)
    for given, passed in zip(args, args64, strict=True):
        if result is passed:
            return given
    with outside_traces():
        return _map_arrays(_rounded_on_host, result)


def in_float64(body: F, wanted: Any = True) -> F:
    """Return a `compiled` body, which if `wanted` works in float64 and rounds its results."""
    if not wanted:
        return body

    def call(*args: Any, **options: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        settings = body, structure, tuple(options.items())
        if any(map(_is_traced, leaves)) or is_staging():
            words = [_as_words(x) if _is_floating(x) and has_digits(x) else None for x in leaves]
            return _staged(leaves, words, settings=settings)
        with float64_scope():
            results, states = _at_once([_original(x) for x in leaves], settings=settings)
        if jax.default_backend() == "tpu":
            results = jax.device_put(jax.device_get(results))
        for rounded, original in zip(jax.tree.leaves(results), states, strict=True):
            if original is not None:
                remember(rounded, original)
        return results

    return cast(F, call)


@contextlib.contextmanager
def outside_traces() -> Iterator[None]:
    """Evaluate at once, even inside `jit` or `shard_map`."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.manual_axes:
        mesh = mesh.update(axis_types=(jax.sharding.AxisType.Auto,) * len(mesh.axis_names))
    with jax.core.eval_context(), jax.sharding.use_abstract_mesh(mesh):
        yield


@contextlib.contextmanager
def float64_scope() -> Iterator[None]:
    """Evaluate at once with x64 on. A TPU leaves that to its host."""
    device = jax.default_device("cpu") if jax.default_backend() == "tpu" else None
    with outside_traces(), jax.enable_x64(True), device or contextlib.nullcontext():
        yield


def _is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def _is_here(x: Any) -> bool:
    return not isinstance(x, jax.Array) or (not _is_traced(x) and x.is_fully_addressable)


def _is_floating(x: Any) -> bool:
    return jnp.issubdtype(getattr(x, "dtype", type(x)), jnp.inexact)


def is_system(x: Any) -> bool:
    """Return whether `x` is a system, which loses its marks if it is flattened."""
    return hasattr(x, "_map_arrays")


def _map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Map over the arrays of a pytree. Systems keep the marks that flattening would drop."""

    def visit(x: Any) -> Any:
        if is_system(x):
            return x._map_arrays(visit)
        return function(x) if isinstance(x, jax.Array | np.ndarray | np.generic) else x

    return jax.tree.map(visit, tree, is_leaf=is_system)


def _original(x: Any) -> Any:
    x = _originals.get(id(x), x)
    if isinstance(x, np.ndarray):
        return x.view()  # JAX caches the conversion of this very object, whatever x64 was then
    return np.asarray(x) if isinstance(x, jax.Array) and jax.default_backend() == "tpu" else x


def _widened(x: Any) -> Any:
    if not _is_floating(x) or np.dtype(x.dtype).char in "dDgG":
        return _original(x)
    if is_remembered(x):
        return _originals[id(x)]
    return jnp.asarray(digits_of(x)) if isinstance(x, jax.Array) else digits_of(x)[()]


def _narrow_type(x: Any) -> np.dtype:
    with jax.enable_x64(False):
        return jax.dtypes.canonicalize_dtype(x.dtype)


def _rounded_on_host(x: Any) -> Any:
    """NumPy rounds, which spares a program for each shape."""
    with np.errstate(over="ignore", under="ignore"):
        values = np.asarray(x).astype(_narrow_type(x))
    if not isinstance(x, jax.Array):
        return values
    rounded = jax.device_put(values, x.sharding if x.committed else None)
    return remember(rounded, x) if _is_floating(x) else rounded


def _call(settings: Any, leaves: list[Array]) -> Any:
    body, structure, options = settings
    widest = jax.dtypes.canonicalize_dtype(np.float64)
    with jax.numpy_dtype_promotion("standard"):
        leaves = [
            jnp.asarray(x, jnp.promote_types(x.dtype, widest)) if _is_floating(x) else x
            for x in leaves
        ]
    return body(*structure.unflatten(leaves), **dict(options))


def _rounded(results: Any) -> Any:
    return jax.tree.map(lambda y: y.astype(_narrow_type(y)), results)


@compiled
def _at_once(leaves: list[Array], *, settings: Any) -> tuple[Any, list[Array | None]]:
    results = _call(settings, leaves)
    small = (_is_floating(y) and y.size <= LARGEST_STATE for y in jax.tree.leaves(results))
    states = [y if keep else None for y, keep in zip(jax.tree.leaves(results), small, strict=True)]
    return _rounded(results), states


def _as_words(x: Any) -> np.ndarray:
    """Return the bits of `x` in double precision, `(..., parts, 2)`, which `jit` leaves alone."""
    array = digits_of(x)
    return np.ascontiguousarray(array[..., None]).view(np.float64)[..., None].view(np.uint32)


def _from_words(words: Array) -> Array:
    parts = jnp.unstack(lax.bitcast_convert_type(words, np.float64), axis=-1)
    return lax.complex(*parts) if len(parts) == 2 else parts[0]


def _call_with_words(settings: Any, layout: Any, *operands: Array) -> Any:
    leaves, words = layout.unflatten(operands)
    if jax.enable_x64.value:
        leaves = [x if w is None else _from_words(w) for x, w in zip(leaves, words, strict=True)]
    return _rounded(_call(settings, leaves))


def _flat_call(*args: Any) -> list[Array]:
    return jax.tree.leaves(_call_with_words(*args))


@compiled
def _staged(leaves: list[Array], words: list[Any], *, settings: Any) -> Any:
    operands, layout = jax.tree.flatten((leaves, words))
    with jax.enable_x64(True):
        shapes = jax.eval_shape(functools.partial(_call_with_words, settings, layout), *operands)
    results = float64_call(Bound(_flat_call, (settings, layout)), *operands)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
