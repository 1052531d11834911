"""Iterating until done, for a batch whose members need very different numbers of steps.

Code here is written for one member and batched with `vmap`. A `while_loop` under `vmap` steps
every member until the slowest is done, and holds all their Jacobians at once. On a single device
`iterate` keeps a few members in progress instead, and gives a finished member's slot to the next.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jsig._core import loops

State = TypeVar("State", bound=Any)
Step = Callable[[list[Array], Any], Any]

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
    if not _is_one_device():
        return loops.while_loop(lambda state: ~state.done, step, state)
    traced = jax.make_jaxpr(step)(state)
    structure = jax.tree.structure(state)

    def with_data(data: list[Array], state: State) -> State:
        leaves = jax.core.eval_jaxpr(traced.jaxpr, data, *jax.tree.leaves(state))
        return jax.tree.unflatten(structure, leaves)

    budget = _CPU_BYTES if jax.default_backend() == "cpu" else _ACCELERATOR_BYTES
    slots = 1 << max(0, (budget // max(1, footprint)).bit_length() - 1)
    given = jax.tree.map(lambda x: jnp.asarray(x)[None], no_derivative((traced.consts, state)))
    return jax.tree.map(lambda x: x[0], _batched(with_data, slots)(*given))


def _is_one_device() -> bool:
    """Return whether nothing can be sharded: filling slots would move members between devices."""
    return jax.device_count() == 1 and jax.sharding.get_abstract_mesh().empty


def _batched(step: Step, slots: int) -> Any:
    """Return the loop over arrays with one batch axis, which has size 1 for shared data."""

    @custom_vmap
    def run(data: list[Array], states: Any) -> Any:
        members = len(states.done)
        if members > slots:
            return _in_slots(step, slots, data, states)

        def alone(data: list[Array], state: Any) -> Any:
            return loops.while_loop(lambda s: ~s.done, lambda s: step(data, s), state)

        if members == 1:
            result = alone(*jax.tree.map(lambda x: x[0], (data, states)))
            return jax.tree.map(lambda x: x[None], result)
        return _map_members(alone, data, states, slice(None))

    @run.def_vmap
    def merge_axes(size: int, mapped: Any, data: list[Array], states: Any) -> Any:
        inner = states.done.shape[-1]

        def merged(x: Array, is_mapped: bool) -> Array:
            core = x.shape[1 + is_mapped :]
            return jnp.broadcast_to(x, (size, inner, *core)).reshape(size * inner, *core)

        data = [
            merged(x, m) if m or len(x) > 1 else x for x, m in zip(data, mapped[0], strict=True)
        ]
        result = run(data, jax.tree.map(merged, states, mapped[1]))
        result = jax.tree.map(lambda x: x.reshape(size, inner, *x.shape[1:]), result)
        return result, jax.tree.map(lambda _: True, result)

    return run


def _map_members(function: Step, data: list[Array], states: Any, index: Any) -> Any:
    axes = [None if len(x) == 1 else 0 for x in data]
    chosen = [x[0] if len(x) == 1 else x[index] for x in data]
    return jax.vmap(function, (axes, 0))(chosen, jax.tree.map(lambda x: x[index], states))


def _in_slots(step: Step, slots: int, data: list[Array], states: Any) -> Any:
    members = len(states.done)
    # An empty slot holds an index past the end: it reads the last member, and writes nothing.
    (queue,) = jnp.nonzero(~states.done, size=members + 1, fill_value=members)

    def advance(carry: Any) -> Any:
        states, index, taken = carry
        new = _map_members(step, data, states, index)
        states = jax.tree.map(lambda x, part: x.at[index].set(part, mode="drop"), states, new)
        turn = taken + jnp.cumsum(new.done, dtype=taken.dtype)
        index = jnp.where(new.done, queue[jnp.minimum(turn - 1, members)], index)
        return states, index, jnp.minimum(turn[-1], members + 1)

    start = states, queue[:slots], jnp.asarray(slots, queue.dtype)
    return loops.while_loop(lambda carry: (carry[1] < members).any(), advance, start)[0]
