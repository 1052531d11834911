"""JAX's control flow, made to work unchanged under `shard_map`.

There a carry's type says over which mesh axes it varies, and must not change from step to step.
These wrappers mark a carry that starts as a constant with the axes that it comes to vary over.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")


def _varying_axes(x: Any) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying


def vary_like(x: Array, *others: Any) -> Array:
    """Mark `x` as varying over every mesh axis that one of `others` varies over."""
    missing = frozenset().union(*map(_varying_axes, others)) - _varying_axes(x)
    return lax.pcast(x, tuple(sorted(missing)), to="varying") if missing else x


def _in_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def _settle(step: Callable[[Any], Any], carry: Any) -> Any:
    while _in_shard_map():
        before = [_varying_axes(x) for x in jax.tree.leaves(carry)]
        carry = jax.tree.map(vary_like, carry, jax.eval_shape(step, carry))
        if before == [_varying_axes(x) for x in jax.tree.leaves(carry)]:
            break
    return carry


def _keep_varying(new: Carry, old: Carry) -> Carry:
    return jax.tree.map(vary_like, new, old) if _in_shard_map() else new


def scan(
    step: Callable[[Carry, Any], tuple[Carry, Any]], init: Carry, xs: Any = None, **options: Any
) -> tuple[Carry, Any]:
    """`lax.scan`."""

    def body(carry: Carry, x: Any) -> tuple[Carry, Any]:
        new, y = step(carry, x)
        return _keep_varying(new, carry), y

    def once(carry: Carry) -> Carry:
        return step(carry, jax.tree.map(lambda x: x.sum(0, dtype=x.dtype), xs))[0]

    return lax.scan(body, _settle(once, init), xs, **options)


def fori_loop(lower: Any, upper: Any, step: Callable[[Any, Carry], Carry], init: Carry) -> Carry:
    """`lax.fori_loop`."""
    init = _settle(lambda carry: step(jax.numpy.asarray(lower), carry), init)
    return lax.fori_loop(lower, upper, lambda i, c: _keep_varying(step(i, c), c), init)


def while_loop(go_on: Callable[[Carry], Any], step: Callable[[Carry], Carry], init: Carry) -> Carry:
    """`lax.while_loop`."""

    def once(carry: Carry) -> Carry:
        # Shards that stop at different steps end with different carries.
        flag = go_on(carry)
        return jax.tree.map(lambda x: vary_like(x, flag), step(carry))

    return lax.while_loop(go_on, lambda c: _keep_varying(step(c), c), _settle(once, init))


def cond(flag: Any, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
    """`lax.cond`, for branches that take no operands."""
    if not _in_shard_map():
        return lax.cond(flag, if_true, if_false)
    both = jax.eval_shape(if_true), jax.eval_shape(if_false)

    def marked(branch: Callable[[], Carry]) -> Callable[[], Carry]:
        return lambda: jax.tree.map(lambda *xs: vary_like(*xs, flag), branch(), *both)

    return lax.cond(flag, marked(if_true), marked(if_false))


# Deciding at run time whether a special case may take a quicker path.


def applies(special: Array, values: Array) -> Array:
    """Return whether every member is `special`, and will stay so: one flag, for `loops.cond`.

    A derivative in the `values` that make the case special moves them out of it.
    """
    return everywhere(special.all()) & (_is_differentiated(values) == 0)


@custom_vmap
def everywhere(flag: Array) -> Array:
    """Return `flag`, and under `vmap` whether it holds for all: a batched `cond` runs both ways."""
    return flag


@everywhere.def_vmap
def _(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return everywhere(flags.all()), False


@jax.custom_jvp
def _is_differentiated(values: Array) -> Array:
    """Return 1 if a derivative in `values` is being taken."""
    return jnp.zeros((), values.dtype)


@_is_differentiated.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.ones((), primals[0].dtype), jnp.zeros((), primals[0].dtype)


def anywhere(flag: Array) -> Array:
    """Return whether `flag` holds for any entry of any batch member: one flag, for `cond`."""
    return ~everywhere(~flag.any())
