"""Iterating until done, for a batch whose members need very different numbers of steps.

Code here is written for one member and batched with `vmap`. A `while_loop` under `vmap` steps
every member until the slowest is done, and holds all their Jacobians at once. So the loop is a
primitive, which `vmap` only gives batch axes. How to run them is settled at lowering, when the
platform is known, and whether the batch may be split between devices.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import mlir

from jsig._base import loops
from jsig._base.platforms import is_partitioned
from jsig._base.primitives import primitive
from jsig.fitting.slots import Step, in_slots, together

State = TypeVar("State", bound=Any)

# What the members in progress may occupy: a share of a CPU's cache, or of an accelerator's memory.
_CPU_BYTES, _ACCELERATOR_BYTES = 5 * 2**20, 2**30


@jax.custom_jvp
def no_derivative(tree: Any) -> Any:
    """Return `tree`, and raise if it is differentiated."""
    return tree


@no_derivative.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "a fit is not differentiable; pass its arguments through jax.lax.stop_gradient to hold "
        "the result constant"
    )


def select(flag: Array, if_true: State, if_false: State) -> State:
    """Choose between two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), if_true, if_false)


def iterate(step: Callable[[State], State], state: State, footprint: int) -> State:
    """Apply `step` until `state.done`. One member's step takes about `footprint` bytes."""
    traced = jax.make_jaxpr(step)(state)
    if jax.sharding.get_abstract_mesh().manual_axes:
        leaves = *traced.consts, *jax.tree.leaves(state)
        state = jax.tree.map(lambda x: loops.vary_like(x, *leaves), state)
        traced = jax.make_jaxpr(step)(state)
    if traced.effects:  # a user's printing or collectives, which must run as they were written
        return loops.while_loop(lambda state: ~state.done, step, state)
    jaxpr, tree = traced.jaxpr, jax.tree.structure((traced.consts, state))
    structure: Any = jax.tree.structure(state)

    def with_data(data: list[Array], state: State) -> State:
        return structure.unflatten(jax.core.eval_jaxpr(jaxpr, data, *jax.tree.leaves(state)))

    operands = no_derivative(jax.tree.leaves((traced.consts, state)))
    options = {"step": with_data, "tree": tree, "footprint": max(1, footprint)}
    return structure.unflatten(_loop.bind(*operands, **options))


def _result_types(*types: Any, tree: Any, **_: Any) -> list[Any]:
    return jax.tree.leaves(tree.unflatten(types)[1])


def _batched(*operands: Array, tree: Any, **options: Any) -> list[Array]:
    (size,) = jnp.broadcast_shapes(*(x.shape[:1] for x in operands))
    data, state = tree.unflatten(operands)
    state = [jnp.broadcast_to(x, (size, *x.shape[1:])) for x in jax.tree.leaves(state)]
    return _loop.bind(*data, *state, tree=tree, **options)


def _lower(budget: int, ctx: Any, *operands: Any, step: Step, tree: Any, footprint: int) -> Any:
    slots = 1 << max(0, (budget // footprint).bit_length() - 1)

    def run(*operands: Array) -> list[Array]:
        data, states = tree.unflatten(operands)
        done = states.done
        # Under shard_map, picking members of data that all shards share would change its type.
        alike = all(
            loops.vary_like(x, done) is x for x in data if math.prod(x.shape[: done.ndim]) > 1
        )
        if done.size > slots and alike and not is_partitioned(ctx):
            return jax.tree.leaves(in_slots(step, slots, data, states))
        return jax.tree.leaves(together(step, data, states))

    return mlir.lower_fun(run)(ctx, *operands)


_loop = primitive(
    "iterate",
    _result_types,
    functools.partial(_lower, _ACCELERATOR_BYTES),
    lower_on_cpu=functools.partial(_lower, _CPU_BYTES),
    batched=_batched,
)
