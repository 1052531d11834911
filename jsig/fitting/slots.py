"""Two ways to run a batch of loops. `step(data, state)` advances one member until `state.done`.

All arrays have the same number of leading batch axes. Data may have size 1 in those it is shared
along.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops

Step = Callable[[list[Array], Any], Any]


def together(step: Step, data: list[Array], states: Any) -> Any:
    """Step every member until the slowest is done. No member moves, so a sharding is kept."""
    if not states.done.ndim:
        return loops.while_loop(lambda s: ~s.done, lambda s: step(data, s), states)
    if len(states.done) == 1:
        result = together(step, *jax.tree.map(lambda x: x[0], (data, states)))
        return jax.tree.map(lambda x: x[None], result)
    return _map_members(lambda *member: together(step, *member), data, states, slice(None))


def in_slots(step: Step, slots: int, data: list[Array], states: Any) -> Any:
    """Keep `slots` members in progress, and give a finished member's place to the next."""
    batch = states.done.shape
    members, rank = math.prod(batch), len(batch)

    def flat(x: Array) -> Array:
        core = x.shape[rank:]
        if math.prod(x.shape[:rank]) == 1:
            return x.reshape(1, *core)
        return jnp.broadcast_to(x, batch + core).reshape(members, *core)

    data, states = jax.tree.map(flat, (data, states))
    # An empty slot holds an index past the end: it reads the last member, and writes nothing.
    (queue,) = jnp.nonzero(~states.done, size=members + 1, fill_value=members)

    def advance(carry: Any) -> Any:
        states, index, taken = carry
        new = _map_members(step, data, states, index)
        states = jax.tree.map(lambda x, part: x.at[index].set(part, mode="drop"), states, new)
        turn = taken + jnp.cumsum(new.done.astype(taken.dtype))
        index = jnp.where(new.done, queue[jnp.minimum(turn - 1, members)], index)
        return states, index, jnp.minimum(turn[-1], members + 1)

    start = states, queue[:slots], jnp.asarray(slots, queue.dtype)
    states = loops.while_loop(lambda carry: (carry[1] < members).any(), advance, start)[0]
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), states)


def _map_members(function: Step, data: list[Array], states: Any, index: Any) -> Any:
    axes = [None if len(x) == 1 else 0 for x in data]
    chosen = [x[0] if len(x) == 1 else x[index] for x in data]
    return jax.vmap(function, (axes, 0))(chosen, jax.tree.map(lambda x: x[index], states))
