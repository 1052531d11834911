"""The group delay of a digital filter, as coefficients or as a system."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_positive
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import nan_unless
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import batch_shape, with_rank
from jsig._kernels.routines import routine
from jsig._numerics import double_word
from jsig._numerics.double_word import DoubleWord
from jsig._numerics.exponential_sums import sum_at
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import exponent, power_of_two
from jsig._precision.digits import has_digits
from jsig.analysis.freqz import as_frequencies, at_frequencies, count_members, on_grid
from jsig.filtering.coefficients import as_ratio
from jsig.systems.conversion import filled_up, zpk_of
from jsig.systems.integrators import factors
from jsig.systems.models import SecondOrderSections, System, TransferFunction
from jsig.systems.operands import as_operand, system_has_digits

_TRUSTED = 1e-3  # the largest bound on the error, relative to the delay plus one sample


def group_delay(
    system: tuple[ArrayLike, ArrayLike] | System,
    w: ArrayLike | None = 512,
    whole: bool = False,
    fs: ArrayLike = 2 * math.pi,
) -> tuple[Array, Array]:
    """Return the group delay of a digital filter, in samples.

        gd = -d phase(H) / d omega,  omega = 2 pi w / fs

    At a zero on the unit circle it is the limit from both sides if the numerator, or the section
    or factor with that zero, has linear phase. It is NaN where rounding leaves it undetermined.

    Args:
        system: `(b, a)`, each `(..., coefficients)`, real or complex, or a discrete system with one
            input and one output. Give a narrow band as `jsig.sos(sections)`.
        w: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies, whatever `system.dt`.

    Returns:
        The frequencies `w`, and the delay `gd`, `(..., points)`.

    Example:
        >>> jsig.group_delay(([1.0, 1.0], [1.0, -0.5]), [0.0])[1].tolist()
        [1.5]
    """
    given, even = as_frequencies("w", w, whole)
    fs = as_positive("fs", fs)
    if isinstance(system, System):
        if not (system.is_discrete and system.is_siso):
            raise ValueError(
                "system must be discrete, with one input and one output; got one with "
                f"dt = {system.dt}, {system.inputs} inputs and {system.outputs} outputs"
            )
        precise, members = system_has_digits(system), math.prod(system.batch_shape)
        model = (as_operand("system", system),)
        return at_frequencies(
            _of_system, model, given, even, fs, float64=precise, members=members, rounded=precise
        )
    if not hasattr(system, "__len__") or len(system) != 2:
        raise TypeError(f"system must be a pair (b, a) or a discrete system, got {system!r}")
    # Near a root on either side of the line, the delay hangs on every digit.
    b, a = as_ratio(*system)
    precise, members = has_digits(b) and has_digits(a), count_members(b, a)
    return at_frequencies(
        _of_coefficients, (b, a), given, even, fs, float64=precise, members=members, rounded=precise
    )


@compiled
def _of_coefficients(
    b: Array,
    a: Array,
    w: Array | None,
    around: Array | None,
    fs: Array,
    *,
    points: int,
    rounded: bool,
) -> tuple[Array, Array]:
    grid, b, a = on_grid(w, around, fs, points, b, a)
    batch_shape(b=(b, 1), a=(a, 1), w=(grid.steps, 1), fs=(grid.period, 1))
    return grid.w, _delay_of_ratio(b, a, grid.steps, grid.period, rounded=rounded)


@compiled
def _of_system(
    system: Any, w: Array | None, around: Array | None, fs: Array, *, points: int, rounded: bool
) -> tuple[Array, Array]:
    grid, b, a = on_grid(w, around, fs, points, *_factors(system))
    batch_shape(system=(b, 2), w=(grid.steps, 1), fs=(grid.period, 1))
    delays = _delay_of_ratio(
        b, a, grid.steps[..., None, :], grid.period[..., None, :], rounded=rounded
    )
    # A polynomial of degree n in z is n samples ahead of the same one in 1/z.
    return grid.w, (delays - (b.shape[-1] - a.shape[-1])).sum(-2)


def _factors(system: System) -> tuple[Array, Array]:
    """Return the polynomials in z, `(..., factors, coefficients)`, as many above as below."""
    if isinstance(system, TransferFunction | SecondOrderSections):
        return factors(system)
    model = zpk_of(system)
    ok = jnp.isfinite(model.gain) & (model.gain != 0)

    # One more missing root, so that there is a factor to carry a NaN.
    count = max(model.zeros.shape[-1], model.poles.shape[-1]) + 1

    def linear(roots: Array) -> Array:
        roots = filled_up(roots, count)
        missing = jnp.isinf(roots)
        pair = (~missing).astype(roots.dtype), jnp.where(missing, 1, -roots)
        return nan_unless(ok, jnp.stack(pair, -1))

    return linear(model.zeros), linear(model.poles)


@routine((1, 1, 1, 1), lambda b, a, steps, period, rounded: steps)
def _delay_of_ratio(b: Array, a: Array, steps: Array, period: Array, *, rounded: bool) -> Array:
    """The twin may spare digits if the result is to be `rounded` to single precision."""
    return _polynomial_delay(b, steps / period, True) - _polynomial_delay(a, steps / period, False)


def _polynomial_delay(p: Array, f: Array, numerator: bool) -> Array:
    """Return the group delay of `p`, `(..., n)`, in samples, at `f` cycles a sample.

    A numerator's roots are often meant to be on the unit circle, and only rounding has moved them.
    So it is given the benefit of that doubt, while a denominator is taken just as it is.

        delay = Re(P_1 / P_0),  P_m = sum_k k^m p[k] z^-k

    At a distance d from a root on the unit circle this ratio has an imaginary part of 1 / d, and an
    error e in the radius of `z` or in `P_0` moves its real part by e / d^2. So the sums are formed
    in doubled precision, and where even that cannot tell, the result is NaN.
    """
    size, eps = p.shape[-1], jnp.finfo(p.dtype).eps
    if size == 1:
        defined = jnp.isfinite(p) & (p != 0) & jnp.isfinite(f)
        return nan_unless(defined, 0 * (p.real + f))
    p = p * power_of_two(-exponent(abs(lax.stop_gradient(p)).max(-1, keepdims=True)), f.dtype)
    total, weighted = _moments(p, f, 2)
    ratio = weighted / total

    height, reach, mass = lax.stop_gradient((abs(total), abs(ratio), abs(p).sum(-1, keepdims=True)))
    error = eps * reach + size * eps**2 * mass / height * (size + reach)
    known = error <= _TRUSTED * (1 + abs(ratio.real))
    known &= height > eps * mass if numerator else 4 * eps * reach < 1
    delay = nan_unless(known, ratio.real)

    symmetric, middle = _symmetry(lax.stop_gradient(p), 2 * eps if numerator else 0)
    exact = symmetric & jnp.isfinite(f)
    return with_derivative_of(delay, jnp.where(exact, middle, delay))


def _symmetry(p: Array, tolerance: Any) -> tuple[Array, Array]:
    """Return whether `p` has linear phase, and its centre, which is then its delay everywhere."""
    size, k = p.shape[-1], jnp.arange(p.shape[-1])
    slack = tolerance * abs(p).max(-1, keepdims=True)
    present = abs(p) > slack
    first, from_end = (argmax(x, -1, keepdims=True) for x in (present, present[..., ::-1]))
    ends = first + (size - 1 - from_end)
    mirror = jnp.take_along_axis(p, jnp.clip(ends - k, 0, size - 1), -1)
    mirror = jnp.where((k <= ends) & (ends - k < size), mirror, 0)
    phase = jnp.sign((p * mirror).sum(-1, keepdims=True))
    matched = (abs(p - phase * mirror.conj()) <= slack).all(-1, keepdims=True)
    return matched & present.any(-1, keepdims=True), ends.astype(slack.dtype) / 2


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _moments(p: Array, f: Array, count: int) -> tuple[Array, ...]:
    """Return `P_m` for `m < count` at `f` cycles a sample, by Horner's rule on double words."""
    shape = jnp.broadcast_shapes((*p.shape[:-1], 1), f.shape)
    # A first axis holds the real and the imaginary part, and a second one the moments.
    cosine, sine = _on_circle(-2 * math.pi * with_rank(f, len(shape) + 1))
    sine = sine.map(lambda x: jnp.stack([-x, x]))
    p = with_rank(p, len(shape))
    powers = [double_word.from_word(jnp.stack([p.real, p.imag]))]
    k = double_word.from_word(jnp.arange(p.shape[-1], dtype=f.dtype))
    for _ in range(1, count):
        powers.append(double_word.multiply(powers[-1], k))
    terms = powers[0].map(lambda *xs: jnp.moveaxis(jnp.stack(xs, 1), -1, 0)[..., None], *powers[1:])

    def step(total: DoubleWord, term: DoubleWord) -> tuple[DoubleWord, None]:
        swapped = total.map(lambda x: x[::-1])
        rotated = double_word.add(
            double_word.multiply(total, cosine), double_word.multiply(swapped, sine)
        )
        return double_word.add(rotated, term), None

    zero = double_word.from_word(jnp.zeros((2, count, *shape), f.dtype))
    return tuple(lax.complex(*loops.scan(step, zero, terms, reverse=True)[0].high))


@_moments.defjvp
@under_standard_rules
def _moments_jvp(count: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (p, f), (dp, df) = primals, tangents
    moments, k = _moments(p, f, count + 1), jnp.arange(p.shape[-1], dtype=f.dtype)
    slopes = (sum_at(k**m * dp, f) - 2j * math.pi * moments[m + 1] * df for m in range(count))
    return moments[:count], tuple(slopes)


def _on_circle(angle: Array) -> tuple[DoubleWord, DoubleWord]:
    """Return a cosine and a sine whose squares sum to 1 in doubled precision."""
    # The barrier keeps XLA from computing them again, perhaps differently, for every use.
    cosine, sine = map(
        double_word.from_word, lax.optimization_barrier((jnp.cos(angle), jnp.sin(angle)))
    )
    square = double_word.add(double_word.multiply(cosine, cosine), double_word.multiply(sine, sine))
    shrink = ((1 - square.high) - square.low) / 2
    return DoubleWord(cosine.high, cosine.high * shrink), DoubleWord(sine.high, sine.high * shrink)
