"""Small matrices in extended precision.

For single precision that is float64 where the platform has it, at one operation for each. Otherwise
it is double words, at about thirty. The functions here take both, and plain arrays beside them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._base.shapes import in_rows
from jsig._numerics import double_word
from jsig._numerics.double_word import DoubleWord

Extended: TypeAlias = Array | DoubleWord

_MOST_TERMS = 64  # of a sum that is one operation; a compiler may hold them all in memory


def extend(x: Array, doubles: bool) -> Extended:
    """Return `x` in 64 bits, which must be enabled, if `doubles`, or else as a double word."""
    return x.astype(np.promote_types(x.dtype, np.float64)) if doubles else double_word.from_word(x)


def leading(x: Extended) -> Array:
    """Return `x` as one array, rounded if it has two words."""
    return x.high if isinstance(x, DoubleWord) else x


def rounded(x: Extended, dtype: DTypeLike) -> Array:
    """Return `x` in the working precision."""
    return leading(x).astype(dtype)


def rearranged(function: Callable[..., Array], *arrays: Extended) -> Extended:
    """Apply a function that rounds nothing and adds only zeros, such as a slice or a join."""
    return jax.tree.map(function, *_alike(arrays))


def _alike(arrays: tuple[Extended, ...]) -> list[Any]:
    if any(isinstance(x, DoubleWord) for x in arrays):
        return [x if isinstance(x, DoubleWord) else double_word.from_word(x) for x in arrays]
    dtype = jnp.result_type(*arrays)
    return [leading(x).astype(dtype) for x in arrays]


def take(x: Extended, index: int | slice | None, axis: int) -> Extended:
    """Index one axis, counted from the end. `None` inserts it."""
    return rearranged(lambda x: x[..., index, *[slice(None)] * (-1 - axis)], x)


def add(a: Extended, b: Extended) -> Extended:
    """Return `a + b`."""
    first, second = _alike((a, b))
    return (
        double_word.add(first, second)
        if isinstance(first, DoubleWord)
        else _overflowed(first + second)
    )


def transposed(x: Extended) -> Extended:
    """Swap the last two axes."""
    return rearranged(lambda x: x.mT, x)


def matmul(a: Extended, b: Extended) -> Extended:
    """Return `a @ b`. An exact zero annuls a factor that has overflowed.

    Callers must see to NaN in their data, since a factor that is NaN may be left out.
    """
    a, b = _alike((a, b))
    if not leading(a).size or not leading(b).size:
        return rearranged(jnp.matmul, a, b)
    multiply: Any = double_word.matmul if isinstance(a, DoubleWord) else _matmul
    if leading(a).shape[-1] <= _MOST_TERMS:
        return multiply(a, b)

    def in_chunks(x: Extended) -> Extended:
        return rearranged(lambda x: jnp.moveaxis(in_rows(x, _MOST_TERMS // 2), -2, 0), x)

    def add_chunk(total: Any, chunks: tuple[Extended, Extended]) -> tuple[Extended, None]:
        return add(total, multiply(chunks[0], transposed(chunks[1]))), None

    zero = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(multiply, a, b))
    return loops.scan(add_chunk, zero, (in_chunks(a), in_chunks(transposed(b))))[0]


@jax.custom_jvp
def _matmul(a: Array, b: Array) -> Array:
    """Not XLA's product, which would be a library call that fuses with nothing."""
    a, b = a[..., None], b[..., None, :, :]
    if jnp.iscomplexobj(a):
        return jnp.where((a == 0) | (b == 0), 0, a * b).sum(-2)
    # Those comparisons would be launches. An overflow stays infinite, so a NaN here is 0 * inf.
    return _overflowed(jnp.where(jnp.isnan(a * b), 0, a * b).sum(-2))


def _overflowed(x: Array) -> Array:
    return jnp.where(jnp.isnan(x), jnp.inf, x)


_matmul.defjvp(lambda point, changes: (_matmul(*point), double_word.product_rule(point, changes)))
