"""How far a loop is from instability, and how fast a system is."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, positive
from jsig._base.checks import check_real, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.primitives import under_standard_rules
from jsig._precision.digits import keeps_digits
from jsig.analysis.dc_gain import asymptote
from jsig.analysis.frequency_response import values_at
from jsig.analysis.sweep import (
    DELAY,
    FIRST,
    GAIN,
    LAST,
    MODULUS,
    PHASE,
    Found,
    crossovers,
)
from jsig.systems.connections import scaled
from jsig.systems.models import System
from jsig.systems.operands import as_operand, period


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Margins:
    """What `margins` returns, each `(...)`. With no crossover a margin is `inf`, at NaN rad/s.

    Attributes:
        gain: The factor on the loop, of all that take it through -1 the nearest to 1 in decibels.
            Below 1, it is a fall in gain that does so.
        phase: The extra lag in degrees, from -180 to 180, of all that do so the nearest to 0.
        delay: The least extra delay that does so, in seconds.
        modulus: The loop's least distance from -1, which is one over the sensitivity's peak.
        gain_crossover: Where `phase` holds and the gain is 1, in rad/s.
        phase_crossover: Where `gain` holds and the phase is 180 degrees.
    """

    gain: Array
    phase: Array
    delay: Array
    modulus: Array
    gain_crossover: Array
    phase_crossover: Array


@keeps_digits("loop")
def margins(loop: System) -> Margins:
    """Return the worst stability margins of a loop under negative feedback, over all crossovers.

        gain = -1 / L  where L < 0,    phase = arg(-L)  where |L| = 1,    modulus = min |1 + L|

    They measure the distance to the edge of stability, from either side of it. To know which, ask
    `is_stable(feedback(loop))`.

    Args:
        loop: The open loop `L`: a real system with one input and one output.

    Returns:
        A `Margins`.

    Example:
        >>> found = jsig.margins(jsig.tf(2, [1, 3, 2, 0]))
        >>> round(float(found.gain), 3), round(float(found.phase), 1)
        (3.0, 32.6)
    """
    loop = as_path("loop", loop)
    result, is_known = _margins(loop)
    require_of(is_known, _TOO_LONG.format("loop"), loop)
    return result


_TOO_LONG = "{} has a NaN, or keeps its gain over too many turns of its delay's phase to follow"


def as_path(name: str, system: System) -> System:
    """Like `as_operand`, for a real system with one input and one output."""
    system = as_operand(name, system, delayed=True)
    check_real(name, np.zeros((), system.dtype))
    if not system.is_siso:
        raise ValueError(
            f"{name} must have one input and one output, got {system.inputs} and "
            f"{system.outputs}; pick one path with {name}.channel(output, input)"
        )
    return system


@compiled
def _margins(loop: System) -> tuple[Margins, Array]:
    found = _points(loop)
    exists, is_known = ~jnp.isnan(found.u), ~jnp.isnan(found.log).any(-1)
    w = _frequencies(loop, jnp.where(exists, found.u, 0))
    log = jnp.where(exists, found.log, -1)
    delay = log[..., DELAY].imag % math.tau / w[..., DELAY]
    delay = jnp.where(exists[..., DELAY], delay, jnp.inf)
    if not loop.is_discrete:  # any delay turns a gain above 1 at high frequency through -1
        delay = jnp.where(found.log[..., LAST].real > 0, 0, delay)
    top = math.pi / period(loop)[..., None] if loop.is_discrete else jnp.inf
    w = jnp.where(exists, jnp.where(found.end == 0, w, jnp.where(found.end < 0, 0, top)), jnp.nan)
    values = (
        jnp.where(exists[..., GAIN], jnp.exp(-log[..., GAIN].real), jnp.inf),
        jnp.where(exists[..., PHASE], jnp.degrees(log[..., PHASE].imag), jnp.inf),
        delay,
        jnp.exp(log[..., MODULUS].real),
        w[..., PHASE],
        w[..., GAIN],
    )
    return Margins(*(nan_unless(is_known, x) for x in values)), is_known


def _frequencies(system: System, u: Array) -> Array:
    w = jnp.exp(u)
    return 2 * jnp.arctan(w) / period(system)[..., None] if system.is_discrete else w


@jax.custom_jvp
def _points(loop: System) -> Found:
    """Return the `crossovers`, but with `log(1 + L)` where that is least: `L` may be 0 there."""
    found = crossovers(loop)
    distance = jnp.log(-jnp.expm1(found.log[..., MODULUS]))
    return found._replace(log=found.log.at[..., MODULUS].set(distance))


@_points.defjvp
@under_standard_rules
def _points_jvp(primals: Any, tangents: Any) -> tuple[Found, Found]:
    found = _points(*primals)
    return found, _changes(primals[0], tangents[0], found)


@compiled
def _changes(loop: System, change: System, found: Found) -> Found:
    """Each point moves so that it stays a crossover or a minimum. One at an end stays."""
    kinds = jnp.arange(LAST + 1)
    exists = ~jnp.isnan(found.u) & (found.log.real > -jnp.inf) & (kinds != LAST)
    u = jnp.where(exists, found.u, found.u[..., MODULUS, None] + 0.1)

    def log_at(loop: System, u: Array) -> Array:
        L = values_at(loop, _frequencies(loop, u), is_frequency=True)
        value = jnp.where(kinds == MODULUS, 1 + L, -L)
        return jnp.log(jnp.where(exists & (value != 0), value, 1))

    def at(loop: System, u: Array) -> tuple[Array, Array]:
        log, slope = jax.jvp(lambda u: log_at(loop, u), (u,), (jnp.ones_like(u),))
        return log, jnp.select([kinds == GAIN, kinds == MODULUS], [log.imag, slope.real], log.real)

    slope, steepness = jax.jvp(lambda u: at(loop, u), (u,), (jnp.ones_like(u),))[1]
    direct, miss = jax.jvp(lambda loop: at(loop, u), (loop,), (change,))[1]
    moves = exists & (found.end == 0) & (steepness != 0)
    du = miss * jnp.where(moves, -1 / jnp.where(moves, steepness, 1), 0)
    return Found(du, direct + slope * du, jnp.zeros_like(du))


@keeps_digits("system")
def bandwidth(system: System, drop_db: ArrayLike = 3.0) -> Array:
    """Return the lowest frequency at which the gain has fallen by `drop_db` from that at DC.

        |H(w)| = |H(0)| 10^(-drop_db / 20)

    Args:
        system: A real system with one input and one output, whose DC gain is finite and not 0.
        drop_db: The fall in decibels, `(...)`, above 0.

    Returns:
        `(...)`, in rad/s; `inf` if the gain never falls so far.

    Example:
        >>> round(float(jsig.bandwidth(jsig.tf(5, [1, 2]), 10 * np.log10(2))), 4)
        2.0
    """
    system, drop = as_path("system", system), as_positive("drop_db", drop_db)
    w, has_level, is_known = _bandwidth(system, drop)
    require_of(has_level, "system must have a DC gain that is finite and not 0", system)
    require_of(is_known, _TOO_LONG.format("system"), system, drop)
    return w


@compiled
def _bandwidth(system: System, drop: Any) -> tuple[Array, Array, Array]:
    level = abs(asymptote(system).limit(0))
    has_level = (level > 0) & (level < jnp.inf)
    drop = positive(jnp.asarray(drop, float_dtype(system.dtype, drop)))
    relative = scaled(system, nan_unless(has_level, 1 / level) * 10 ** (drop / 20))
    found = _points(relative)
    exists, is_known = ~jnp.isnan(found.u), ~jnp.isnan(found.log).any(-1)
    w = jnp.where(exists, _frequencies(relative, jnp.where(exists, found.u, 0)), jnp.inf)
    return nan_unless(is_known, w[..., FIRST]), has_level, is_known
