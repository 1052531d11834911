"""The roots of a polynomial to the last digit, even where they crowd.

An eigenvalue solver's roots are those of slightly different coefficients. For a narrow filter that
costs a hundred times more accuracy than running its recursion does.
"""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._linalg.repeated_roots import mirrored
from jsig._linalg.triangular import epsilon
from jsig._numerics import double_word
from jsig._numerics.polynomials import polyval
from jsig._numerics.scaling import exponent, size, times_power_of_two


def _precise_values(a: Array, x: Array) -> Array:
    """Evaluate `a` at `x` by Horner's rule in doubled precision."""
    turn = double_word.widen(jnp.array([[x.real, x.imag], [-x.imag, x.real]]))

    def step(y: double_word.Wide, c: Array) -> tuple[double_word.Wide, None]:
        terms = double_word.multiply(y.map(lambda v: v[:, None]), turn)
        y = double_word.add(terms.map(lambda v: v[0]), terms.map(lambda v: v[1]))
        return double_word.add(y, double_word.widen(c[:, None])), None

    start = double_word.widen(jnp.zeros_like(turn.high[0]))
    return lax.complex(*loops.scan(step, start, jnp.stack([a.real, a.imag], -1))[0].high)


@compiled
def polished(a: Array, found: Array) -> Array:
    """Refine the roots of `a` by Weierstrass's iteration, or keep them if it does not settle."""
    a, found = lax.stop_gradient((a, found))
    n, eps, unit = len(found), epsilon(a), exponent(size(found).max(initial=0))
    if n < 3:
        return found
    a = times_power_of_two(a, -exponent(a[0]) - unit * jnp.arange(n + 1, dtype=unit.dtype))
    z = times_power_of_two(found, -unit)

    def slope(z: Array) -> Array:
        return a[0] * jnp.where(jnp.eye(n, dtype=bool), 1, z[:, None] - z).prod(-1)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, _, count = state
        value = _precise_values(a, z)
        change = jnp.where(z == 0, 0, value / slope(z))
        # A skewed first step lets two real roots become a conjugate pair, and the reverse.
        change += jnp.where(count == 0, 0.5j * size(change), 0)
        return z - change, ~(size(change) <= 4 * eps * size(z)).all(), count + 1

    crowded = ((polyval(size(a), size(z)) > 100 * size(z * slope(z))) & (z != 0)).any()
    start = z, crowded, jnp.asarray(0)
    z, unsettled, _ = loops.while_loop(lambda s: s[1] & (s[2] < 24), step, start)
    z = times_power_of_two(z if jnp.iscomplexobj(a) else mirrored(z), unit)
    return jnp.where(crowded & ~unsettled, z, found)
