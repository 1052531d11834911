"""A difference equation of any shape, run on whichever part of the engine suits it."""

from jax import Array

from jsig._base.shapes import concatenate, with_length
from jsig._engine.cascade import all_pole, section
from jsig._engine.convolution import convolution
from jsig._kernels.methods import Method


def run_direct(b: Array, a: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Return `y` and the final transposed direct form II state. `a` omits its leading 1."""
    order, poles, length = zi.shape[-1], a.shape[-1], x.shape[-1]
    if poles and order <= max(8, 2 * poles):
        return section(
            concatenate([with_length(b, order + 1), with_length(a, order)]), x, zi, method
        )

    # A long numerator is a convolution, which needs no recursion and forgets a NaN.
    y = convolution(b, x, 0, length, method)
    zf = convolution(b, x, length, order, method) + with_length(zi[..., length:], order)
    y += with_length(zi, length)
    if poles:
        y, fed_back = all_pole(a, y, with_length(zi[..., :0], poles), method)
        zf += with_length(fed_back, order)
    return y, zf
