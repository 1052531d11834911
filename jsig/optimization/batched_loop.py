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

State = TypeVar("State", bound=Any)

# What the members in progress may occupy: a share of a CPU's cache, or of an accelerator's memory.
_CPU_BYTES, _ACCELERATOR_BYTES = 5 * 2**20, 2**30

# `step(data, state)` advances one member. In a batch, all arrays have the same number of leading
# axes, and data has size 1 in those that it is shared along.
_Iteration = Callable[[list[Array], Any], Any]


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


def _lower(
    budget: int, ctx: Any, *operands: Any, step: _Iteration, tree: Any, footprint: int
) -> Any:
    entries = 1 << max(0, (budget // footprint).bit_length() - 1)

    def run(*operands: Array) -> list[Array]:
        data, states = tree.unflatten(operands)
        done = states.done
        # Under shard_map, picking members of data that all shards share would change its type.
        alike = all(
            loops.vary_like(x, done) is x for x in data if math.prod(x.shape[: done.ndim]) > 1
        )
        if done.size > entries and alike and not is_partitioned(ctx):
            return jax.tree.leaves(_by_work_queue(step, entries, data, states))
        return jax.tree.leaves(_in_lockstep(step, data, states))

    return mlir.lower_fun(run)(ctx, *operands)


_loop = primitive(
    "iterate",
    _result_types,
    functools.partial(_lower, _ACCELERATOR_BYTES),
    lower_on={"cpu": functools.partial(_lower, _CPU_BYTES)},
    batched=_batched,
)


def _in_lockstep(step: _Iteration, data: list[Array], states: Any) -> Any:
    """Step every member until the slowest is done. No member moves, so a sharding is kept."""
    if not states.done.ndim:
        return loops.while_loop(lambda s: ~s.done, lambda s: step(data, s), states)
    if len(states.done) == 1:
        result = _in_lockstep(step, *jax.tree.map(lambda x: x[0], (data, states)))
        return jax.tree.map(lambda x: x[None], result)
    return _map_members(lambda *member: _in_lockstep(step, *member), data, states, slice(None))


def _by_work_queue(step: _Iteration, entries: int, data: list[Array], states: Any) -> Any:
    """Work on `entries` members at a time, and give a finished member's entry to the next."""
    batch = states.done.shape
    members, rank = math.prod(batch), len(batch)

    def flat(x: Array) -> Array:
        core = x.shape[rank:]
        if math.prod(x.shape[:rank]) == 1:
            return x.reshape(1, *core)
        return jnp.broadcast_to(x, batch + core).reshape(members, *core)

    data, states = jax.tree.map(flat, (data, states))
    # An empty entry holds an index past the end: it reads the last member, and writes nothing.
    (queue,) = jnp.nonzero(~states.done, size=members + 1, fill_value=members)

    def advance(carry: Any) -> Any:
        states, index, taken = carry
        new = _map_members(step, data, states, index)
        states = jax.tree.map(lambda x, part: x.at[index].set(part, mode="drop"), states, new)
        place = taken + jnp.cumsum(new.done.astype(taken.dtype))
        index = jnp.where(new.done, queue[jnp.minimum(place - 1, members)], index)
        return states, index, jnp.minimum(place[-1], members + 1)

    start = states, queue[:entries], jnp.asarray(entries, queue.dtype)
    states = loops.while_loop(lambda carry: (carry[1] < members).any(), advance, start)[0]
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), states)


def _map_members(function: _Iteration, data: list[Array], states: Any, index: Any) -> Any:
    axes = [None if len(x) == 1 else 0 for x in data]
    chosen = [x[0] if len(x) == 1 else x[index] for x in data]
    return jax.vmap(function, (axes, 0))(chosen, jax.tree.map(lambda x: x[index], states))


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


def not_differentiable(function: Callable[..., State]) -> Callable[..., State]:
    """Make `function` raise if it is differentiated in any argument."""
    return lambda *args: function(*no_derivative(args))


def select(flag: Array, if_true: State, if_false: State) -> State:
    """Choose between two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), if_true, if_false)
