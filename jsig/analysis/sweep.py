"""Following a function up the frequency axis, to find all its crossovers or count its turns.

The variable is `u = log w`, in which a power law is a straight line. In discrete time `w` is the
tangent of half the angle, so that Nyquist lies at infinity too. No step comes near a pole or a zero
or turns far, so between two points a cubic follows the function's logarithm, and its roots are all
the crossovers. With dead time there is no last one, but a bound on the gain shows where none can
matter, and the steps there ignore the delays.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, nan_unless
from jsig._base.shapes import pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._numerics.extrema import argmin
from jsig._numerics.scaling import balance
from jsig.systems.conversion import zpk_of
from jsig.systems.dead_time import lags_of, without_zero_delays
from jsig.systems.models import DelayedSystem, System, arrays_of

# The points that a sweep finds: where the gain is nearest 1 at a phase of 180 degrees; where, at a
# gain of 1, the phase is nearest that, or the least delay reaches it; the nearest to -1; the
# first with a gain of 1; and the last of all.
GAIN, PHASE, DELAY, MODULUS, FIRST, LAST = range(_KINDS := 6)

_SHARE = 0.25  # of the distance to the nearest root, for one step
_BEYOND, _BEYOND_DELAYS = 9.0, 5.7  # how far in `u` the sweep goes past all roots
_MOST_STEPS = 2**20


class Found(NamedTuple):
    """For each of those, `(..., 6)`: `u` and `log(-L)`, and -1 or 1 if it stands for an end.

    Where there is no such point, `u` is NaN and the logarithm 0. After a failure both are NaN.
    """

    u: Array
    log: Array
    end: Array


class _Point(NamedTuple):
    log: Array
    slope: Array  # of that, in `u`
    reach: Array  # the longest step that the known roots allow
    turning: Array  # how fast the delays' phases change
    bound: Array  # on the gain whatever those phases, or on the gain around the delays


def crossovers(loop: System) -> Found:
    """Sweep a real loop with one input and one output. The results are constants."""
    loop = lax.stop_gradient(loop)
    if isinstance(loop, DelayedSystem):
        return Found(*_sweep_with_delays(*_operands(loop), discrete=loop.is_discrete))
    return Found(*_sweep_of_roots(*arrays_of(zpk_of(loop)), discrete=loop.is_discrete))


def is_stable_with_delays(system: DelayedSystem) -> Array:
    """Count the poles outside the stable region, by the argument principle."""
    A, _, _, _, delays, poles = _operands(lax.stop_gradient(system))
    return _winds_stably(
        A, delays, poles, _slowest(A, delays, system.is_discrete), discrete=system.is_discrete
    )


def _slowest(A: Array, delays: Array, discrete: bool) -> Array:
    """Return a rate below that of every pole, or NaN if one is within rounding of DC."""
    size, k = A.shape[-1], delays.shape[-1]
    at_dc = np.diag((np.arange(size) >= size - k) | discrete).astype(A.dtype)
    inverse, ok = lapack.checked_inverse(at_dc - A)
    weights = pad_last(delays, size - k, 0) + (np.arange(size) < size - k)
    return nan_unless(ok, 1 / (abs(inverse) * weights[..., None, :]).sum((-2, -1)))


@compiled
def _operands(system: DelayedSystem) -> tuple[Array, ...]:
    delays, n = lags_of(system) if system.is_discrete else system.delays, system.order
    system = without_zero_delays(system)
    A, scale = balance(system.A)
    B, C = system.B / scale[..., :, None], system.C * scale[..., None, :]
    return A, B, C, system.D, delays, eigenvalues(A[..., :n, :n])


def _found_types(*operands: Typed, discrete: bool) -> list[Typed]:
    real = operands[2].dtype
    return [Typed((_KINDS,), dtype) for dtype in (real, complex_dtype(real), real)]


@routine((1, 1, 0), _found_types, of_member=True)
def _sweep_of_roots(zeros: Array, poles: Array, gain: Array, *, discrete: bool) -> Found:
    roots = jnp.concatenate([zeros, poles])
    powers = jnp.where(jnp.isinf(roots), 0, np.repeat([1, -1], [len(zeros), len(poles)]))
    a, b = _factors(roots, discrete)
    if discrete:  # each factor has the denominator 1 - s
        a, b, powers = jnp.append(a, 1), jnp.append(b, -1), jnp.append(powers, -powers.sum())

    def at(u: Array) -> _Point:
        s = 1j * jnp.exp(u)
        log = jnp.log(-gain + 0j) + (powers * jnp.log(a + b * s)).sum()
        slope, zero = (powers * b * s / (a + b * s)).sum(), jnp.zeros_like(u)
        return _Point(_principal(log), slope, _reach(a, b, u), zero, zero + jnp.inf)

    return _sweep(at, _range(a, b, jnp.zeros_like(gain), 0.0), _BEYOND, discrete)


@routine((2, 2, 2, 2, 1, 1), _found_types, of_member=True)
def _sweep_with_delays(
    A: Array, B: Array, C: Array, D: Array, delays: Array, poles: Array, *, discrete: bool
) -> Found:
    (a, b), n = _factors(poles, discrete), len(poles)

    def at(u: Array) -> _Point:
        M, factors, rates, turning = _pencil(A, delays, u, discrete)
        inverse = lapack.inv(M)
        v = inverse @ (factors * B[:, 0])
        L = C[0] @ v + D[0, 0]
        G = abs(_between_delays(jnp.block([[A, B], [C, D]]), n, u, discrete))
        X, into, out = G[:-1, :-1], G[:-1, -1:], G[-1, :-1]
        bound = G[-1, -1] + out @ lapack.solve(jnp.eye(len(X), dtype=X.dtype) - X, into)[:, 0]
        bound = jnp.where(_contracts(X), bound, jnp.inf)
        return _Point(
            jnp.log(-L), C[0] @ inverse @ (rates * v) / L, _reach(a, b, u), turning, bound
        )

    limits = _range(a, b, delays.sum(), 100 * jnp.finfo(A.dtype).eps, discrete)
    return _sweep(at, limits, _BEYOND if discrete else _BEYOND_DELAYS, discrete)


@routine((2, 1, 1, 0), lambda *_, discrete: Typed((), bool), of_member=True)
def _winds_stably(
    A: Array, delays: Array, poles: Array, slowest: Array, *, discrete: bool
) -> Array:
    """Follow `det(x - A)` times `det(1 - G delays)`, where `G` leads from delay to delay."""
    (a, b), n, k, eps = _factors(poles, discrete), len(poles), len(delays), jnp.finfo(A.dtype).eps

    def at(u: Array) -> _Point:
        M, _, rates, turning = _pencil(A, delays, u, discrete)
        slope = rates[n:].sum() - (rates * jnp.diagonal(lapack.inv(M))).sum()
        X = abs(_between_delays(A, n, u, discrete))
        bound = jnp.where(_contracts(X * (k / 0.7)), 0, jnp.where(_contracts(X), 1, jnp.inf))
        return _Point(_log_det(M), slope, _reach(a, b, u), turning, bound.astype(u.dtype))

    low, high = _range(a, b, delays.sum(), 100 * eps, discrete)
    low, high = (
        jnp.minimum(low, jnp.log(slowest)) - _BEYOND,
        high + (_BEYOND if discrete else _BEYOND_DELAYS),
    )
    # A loop of delays alone with a gain of 1 has endless poles on or past the axis.
    possible = jnp.array(True) if discrete else _contracts(abs(A[n:, n:]))

    def go_on(u: Array, point: _Point, state: Any) -> Array:
        return state[1] & ((u < high) | ((point.bound > 1) & (not discrete)))

    def visit(state: Any, u: Array, h: Array, left: _Point, right: _Point, is_smooth: Array) -> Any:
        return state[0] + _principal(right.log - left.log).imag, state[1] & is_smooth

    first = at(low)
    start = jnp.zeros_like(low), possible & (abs(first.slope) < 0.1)
    u, last, (turned, ok), finished = _walk(
        at, low, go_on, lambda point, _: point.bound == 0, visit, start, 0.3
    )
    if discrete:
        return ok & finished & (abs(last.slope) < 0.1) & (abs(turned - n * math.pi) < 1)
    rest = jnp.eye(k, dtype=A.dtype) - _pencil(A, delays, u, False)[1][n:, None] * _between_delays(
        A, n, u, False
    )
    for _ in range(k):  # each pivot has a positive real part, from here on to infinity
        turned -= jnp.angle(rest[0, 0])
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
    return ok & finished & (abs(turned - n * math.pi / 2) < 1)


def _factors(roots: Array, discrete: bool) -> tuple[Array, Array]:
    """Return `a` and `b` of `x - root = a + b s`, or in discrete time of that over `1 - s`."""
    missing = jnp.isinf(roots)
    a, b = (1 - roots, 1 + roots) if discrete else (-roots, jnp.ones_like(roots))
    return jnp.where(missing, 1, a), jnp.where(missing, 0, b)


def _reach(a: Array, b: Array, u: Array) -> Array:
    nearness = jnp.sqrt(abs(a)) * jnp.sqrt(abs(b)) * jnp.exp(u / 2) / abs(a + b * 1j * jnp.exp(u))
    return 1 / jnp.maximum(nearness.max(initial=0.5 * _SHARE) / _SHARE, nearness.sum())


def _range(a: Array, b: Array, delay: Array, noise: Any, discrete: bool = False) -> Any:
    """Return the lowest and the highest corner in `u`, but none that is only `noise` beside it."""
    corners = jnp.append(abs(a) / abs(b), jnp.stack([1 / delay, 0 * delay + discrete]))
    corners = jnp.where(corners < jnp.inf, corners, 0)
    high = jnp.where(corners.max() > 0, corners.max(), 1)
    return jnp.log(jnp.where(corners > noise * high, corners, high).min()), jnp.log(high)


def _far(dtype: np.dtype) -> float:
    """Return how much further in `u` a limit is reached, to the precision of `dtype`."""
    return 9.0 if dtype == np.float64 else 0.0


def _angle(u: Array, discrete: bool) -> Array:
    return 2 * jnp.arctan(jnp.exp(u)) if discrete else jnp.exp(u)


def _shifted(A: Array, u: Array, discrete: bool) -> Array:
    """Return `x - A`, for a square or wide `A`."""
    s, eye = 1j * jnp.exp(u), jnp.eye(len(A), A.shape[1], dtype=A.dtype)
    return (eye - A) + 2 * s / (1 - s) * eye if discrete else s * eye - A


def _pencil(A: Array, delays: Array, u: Array, discrete: bool) -> tuple[Array, ...]:
    """Return `M` and `factors` of `M v = factors B`, `rates` of `M v' = rates v`, and `turning`."""
    n, angle = len(A) - len(delays), _angle(u, discrete)
    speed = 1 / jnp.cosh(u) if discrete else angle
    factors = jnp.exp(-1j * angle * jnp.pad(delays, (n, 0)))
    of_state = jnp.exp(1j * angle) if discrete else 1
    rates = -1j * speed * jnp.concatenate([jnp.full(n, of_state, factors.dtype), delays])
    delayed = jnp.eye(len(A), dtype=A.dtype)[n:] - factors[n:, None] * A[n:]
    M = jnp.concatenate([_shifted(A[:n], u, discrete), delayed])
    return M, factors, rates, speed * delays.sum()


def _between_delays(A: Array, n: int, u: Array, discrete: bool) -> Array:
    """Return the response of all but the first `n` rows of `A` to all but its first columns."""
    M = _shifted(A[:n, :n], u, discrete)
    return A[n:, n:] + (A[n:, :n] @ lapack.solve(M, A[:n, n:].astype(M.dtype)) if n else 0j)


def _contracts(X: Array) -> Array:
    """Return whether the spectral radius of `X`, which has no negative entry, is below 1."""
    return (lapack.solve(jnp.eye(len(X), dtype=X.dtype) - X, jnp.ones_like(X[:, :1])) > 0).all()


def _log_det(M: Array) -> Array:
    """Eliminate by rows, and move each pivot's row to the top past all those before it."""
    log, places = jnp.zeros((), M.dtype), jnp.arange(len(M))

    def eliminate(k: Array, state: Any) -> Any:
        M, log, unused = state
        row = argmin(jnp.where(unused, -abs(M[:, k]), 1), 0)
        log += jnp.log(M[row, k]) + 1j * math.pi * (unused & (places < row)).sum().astype(M.dtype)
        return M - M[:, k, None] / M[row, k] * M[row], _principal(log), unused & (places != row)

    return loops.fori_loop(0, len(M), eliminate, (M, log, places >= 0))[1]


def _principal(log: Array) -> Array:
    return lax.complex(log.real, log.imag - math.tau * jnp.round(log.imag / math.tau))


def _parts(log: Array) -> Array:
    return abs(jnp.stack([log.real, log.imag]))


def _noise(u: Array) -> float:
    """Return how far from a level rounding alone can put a logarithm."""
    return 64 * float(jnp.finfo(u.dtype).eps)


def _walk(
    at: Callable[[Array], _Point],
    u: Array,
    go_on: Callable[..., Array],
    is_idle: Callable[..., Array],
    visit: Callable[..., Any],
    state: Any,
    tolerance: float,
) -> tuple[Array, _Point, Any, Array]:
    """Have `visit` update `state` with each step, and say whether the walk came to its end.

    A step is halved if the trapezoidal rule misses it by more than `tolerance`. The shortest one
    passes a root on the axis, and is not smooth. Where the walk `is_idle`, only `reach` limits it.
    """
    shortest = 1e-9 if u.dtype == np.float64 else 3e-5

    def advance(walk: Any) -> Any:
        u, left, state, limit, count = walk
        idle = is_idle(left, state)
        h = jnp.minimum(1 / abs(left.slope.imag), 0.5 / left.turning)
        h = jnp.minimum(jnp.minimum(left.reach, limit), jnp.where(idle, jnp.inf, h))
        h = jnp.maximum(h, shortest)
        right = at(u + h)
        defect = _principal(right.log - left.log - h * (left.slope + right.slope) / 2)
        is_good = jnp.where(idle, is_idle(right, state), abs(defect) < tolerance)
        is_good |= h * jnp.maximum(left.turning, abs(left.slope)) < 0.01 * tolerance
        # Where a level is neared slowly, a cubic that is only roughly right would dip through it.
        miss, near = _parts(defect), _parts(left.log) + _parts(right.log)
        is_good &= idle | (h < 0.05 * left.reach) | ~(miss > 0.05 * near + _noise(u) / 4).any()
        is_smooth = (h > shortest) | (h * jnp.maximum(abs(left.slope), abs(right.slope)) < 0.1)
        taken = u + h, right, visit(state, u, h, left, right, is_smooth), 2 * h, count + 1
        again = u, left, state, h / 2, count + 1
        return jax.tree.map(functools.partial(jnp.where, is_good | (h <= shortest)), taken, again)

    def is_under_way(walk: Any) -> Array:
        return go_on(*walk[:3]) & (walk[4] < _MOST_STEPS) & ~jnp.isnan(walk[1].log.real)

    start = u, at(u), state, jnp.inf + u, jnp.int32(0)
    u, point, state, _, count = loops.while_loop(is_under_way, advance, start)
    return u, point, state, (count < _MOST_STEPS) & ~jnp.isnan(point.log.real)


class _Best(NamedTuple):
    score: Array
    u: Array
    step: Array  # in which it lies, or at an end -1 or 1 times infinity


def _sweep(
    at: Callable[[Array], _Point], limits: tuple[Array, Array], beyond: float, discrete: bool
) -> Found:
    def crossover(u: Array) -> Array:
        """Return where the asymptote of the gain, or of its bound, is 1; or NaN if it is flat."""
        log, _, _, _, bound = jax.vmap(at)(u + np.arange(2, dtype=u.dtype))
        here, further = jnp.where((bound < jnp.inf).all(), jnp.log(bound), log.real)
        return jnp.where(abs(further - here) > 0.5, u - here / (further - here), jnp.nan)

    def go_on(u: Array, *_: Any) -> Array:
        return u < high

    def is_idle(point: _Point, best: _Best) -> Array:
        return 2 * point.bound < jnp.minimum(jnp.exp(-best.score[GAIN]), 1 - best.score[MODULUS])

    def visit(best: _Best, u: Array, h: Array, left: _Point, right: _Point, ok: Array) -> _Best:
        scores, places = _candidates(u, h, left, right, discrete)
        # A root on the axis crosses nothing, but a zero there may be the nearest point to -1.
        at_root = jnp.full_like(scores, jnp.inf).at[MODULUS].set(abs(jnp.expm1(left.log)))
        scores = jnp.where(is_idle(left, best), jnp.inf, jnp.where(ok, scores, at_root))
        return _better(best, scores, jnp.where(ok, places, u), h * ok)

    def with_end(best: _Best, u: Array, side: int) -> _Best:
        u += side * _far(u.dtype)
        log, slope, *_ = at(u)
        is_crossover = (abs(slope) < 0.01) & (abs(log.imag) < 0.01)
        scores = jnp.full_like(best.score, jnp.inf).at[MODULUS].set(abs(jnp.expm1(log)))
        scores = scores.at[GAIN].set(jnp.where(is_crossover, abs(log.real), jnp.inf))
        scores = scores.at[LAST].set(-u)
        return _better(best, scores[:, None], jnp.full((_KINDS, 1), u), side * jnp.inf)

    low, high = limits[0] - _BEYOND, limits[1] + beyond
    first, (lowest, highest) = at(low), jax.vmap(crossover)(jnp.stack([low, high]))
    low, high = jnp.fmin(low, lowest - _BEYOND), jnp.fmax(high, highest + beyond)
    nothing = _Best(*(jnp.full(_KINDS, x, low.dtype) for x in (jnp.inf, jnp.nan, 0)))
    is_zero = first.log.real == -jnp.inf
    start = jnp.where(is_zero, jnp.nan, low)
    u, _, best, finished = _walk(at, start, go_on, is_idle, visit, with_end(nothing, low, -1), 0.03)
    best = with_end(best, jnp.where(is_zero, low, u), 1)
    end = jnp.where(jnp.isinf(best.step), jnp.sign(best.step), 0)
    kinds, steps = jnp.arange(_KINDS), jnp.where(end == 0, best.step, 0)
    u, log = jax.vmap(functools.partial(_polished, at))(kinds, best.u, steps)
    log = jnp.where(jnp.isnan(u), 0, log)
    # A gain that stays at 1, or a phase at 180 degrees, crosses nowhere. But -1 is both crossovers.
    is_critical = ~jnp.isnan(u) & (
        abs(jnp.where(kinds == GAIN, log.real, log.imag)) < _noise(u) / 4
    )
    through = (is_critical[GAIN] | is_critical[PHASE]) & (kinds <= MODULUS)
    source = jnp.where(through, jnp.where(is_critical[PHASE], PHASE, GAIN), kinds)
    log = jnp.where(through, 0, log)
    ok = finished | is_zero
    return Found(jnp.where(ok, u[source], jnp.nan), jnp.where(ok, log, jnp.nan), end[source])


def _better(best: _Best, scores: Array, places: Array, step: Any) -> _Best:
    scores = jnp.where(jnp.isnan(scores), jnp.inf, scores)
    place = jnp.take_along_axis(places, argmin(scores, -1)[:, None], -1)[:, 0]
    is_better = scores.min(-1) < best.score
    return _Best(*map(jnp.where, [is_better] * 3, (scores.min(-1), place, step), best))


def _approach(log: Array, slope: Array) -> Array:
    """Return half the slope of `|1 + L|^2`."""
    return (jnp.exp(log) * slope * jnp.expm1(log).conj()).real


def _candidates(u: Array, h: Array, left: _Point, right: _Point, discrete: bool) -> Any:
    """Return the scores of the points within one step, and their places, each `(6, 3)`."""
    c0, c1, d1 = left.log, h * left.slope, h * right.slope
    turns = jnp.round((c0 + (c1 + d1) / 2 - right.log).imag / math.tau)
    end = right.log + 1j * math.tau * turns
    c2, c3 = 3 * (end - c0) - 2 * c1 - d1, c1 + d1 - 2 * (end - c0)

    def cubic(t: Array) -> Array:
        return jnp.where(t == 1, end, c0 + t * (c1 + t * (c2 + t * c3)))

    def monotonic_parts(part: Any) -> Array:
        a, b, c = 3 * part(c3), part(c2), part(c1)
        q = -(b + jnp.copysign(jnp.sqrt(b * b - a * c), b))
        inner = jnp.nan_to_num(jnp.stack([q / a, c / q])).clip(0, 1)
        return jnp.stack([0 * a, inner.min(), inner.max(), 0 * a + 1])

    def is_below(t: Array) -> Array:
        log, slope = cubic(t), c1 + t * (2 * c2 + 3 * t * c3)
        return jnp.stack([log[0].real, log[1].imag, _approach(log[2], slope[2])]) < 0

    def halve(_: Array, bounds: Any) -> Any:
        middle = (bounds[0] + bounds[1]) / 2
        is_left = is_below(middle) == side
        return jnp.where(is_left, middle, bounds[0]), jnp.where(is_left, bounds[1], middle)

    whole = jnp.array([0, 1, 1, 1], u.dtype)
    knots = jnp.stack([monotonic_parts(jnp.real), monotonic_parts(jnp.imag), whole])
    side = is_below(knots[:, :-1])
    crosses = (side != is_below(knots[:, 1:])) & (side | (np.arange(3) < 2)[:, None])
    t = jnp.add(*loops.fori_loop(0, 16, halve, (knots[:, :-1], knots[:, 1:]))) / 2
    is_real = jnp.maximum(_parts(c0), _parts(end)) > _noise(u)
    crosses &= jnp.append(is_real, True)[:, None]
    log, places, rows = cubic(t), u + h * t, np.array([1, 0, 0, 2, 0, 0])
    phase = _principal(log[0]).imag
    delay = phase % math.tau / _angle(places[0], discrete)
    distance = abs(jnp.expm1(log[2]))
    scores = jnp.stack([abs(log[1].real), abs(phase), delay, distance, places[0], delay + jnp.inf])
    return jnp.where(crosses[rows], scores, jnp.inf), places[rows]


def _condition(kind: Array, log: Array, slope: Array) -> Array:
    """Return what is zero at that kind of point."""
    is_modulus = kind == MODULUS
    nearing = _approach(jnp.where(is_modulus, log, 0), slope)
    return jnp.where(is_modulus, nearing, jnp.where(kind == GAIN, log.imag, log.real))


def _polished(at: Callable[[Array], _Point], kind: Array, u: Array, h: Array) -> Any:
    """Take three steps along a chord, from the cubic's root to the function's."""
    span = h * (1e-5 if u.dtype == np.float64 else 2e-2)

    def step(i: Array, state: Any) -> Any:
        place, beside, chord, _ = state
        point = at(place)
        miss = _condition(kind, point.log, point.slope)
        chord = jnp.where(i == 1, (beside - miss) / span, chord)
        moved = place - miss / chord
        moved = jnp.where((abs(moved - u) < 0.1 * h) & (i < 4), moved, place)
        return jnp.where(i == 0, u, moved), miss, chord, point.log

    u, *_, log = loops.fori_loop(0, 5, step, (u + span, 0 * u, 0 * u, 0j * u))
    return u, log
