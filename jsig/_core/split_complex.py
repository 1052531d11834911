"""Complex arithmetic on separate parts, which XLA vectorises better than complex arrays."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._numerics.scaling import exponent, power_of_two, size


def reciprocal(x: Array) -> Array:
    """Return `1 / x`, with no overflow in it or its derivative unless the result does."""
    scale = power_of_two(-exponent(x), x.dtype)
    re, im = x.real * scale, x.imag * scale
    factor = scale / (re * re + im * im)
    return jnp.asarray(re * factor - 1j * (im * factor), x.dtype)


class Split(NamedTuple):
    """A complex array as two real ones. A real one has no `im`."""

    re: Array
    im: Array | None

    def parts(self) -> tuple[Array, Array]:
        """Return both parts, with zeros for a missing one."""
        return self.re, jnp.zeros_like(self.re) if self.im is None else self.im

    def size(self) -> Array:
        """Return the larger of the parts' sizes, as a constant."""
        return size(self.re) if self.im is None else jnp.maximum(size(self.re), size(self.im))

    def times(self, other: "Split") -> "Split":
        """Return the product."""
        (a, b), (c, d) = (self, other) if other.im is None else (other, self)
        if d is None:
            return Split(a * c, None if b is None else b * c)
        return Split(a * c, a * d) if b is None else Split(a * c - b * d, a * d + b * c)

    def minus(self, other: "Split") -> "Split":
        """Return the difference."""
        return Split(
            self.re - other.re, self.im if other.im is None else self.parts()[1] - other.im
        )

    def unless(self, flag: Array, other: "Split") -> "Split":
        """Return `other` where `flag` holds, and `self` elsewhere."""
        if self.im is None and other.im is None:
            return Split(jnp.where(flag, other.re, self.re), None)
        return Split(
            *(jnp.where(flag, y, x) for x, y in zip(self.parts(), other.parts(), strict=True))
        )


def split(x: Array) -> Split:
    """Return the parts of a real or complex array."""
    return Split(x.real, x.imag if jnp.iscomplexobj(x) else None)
