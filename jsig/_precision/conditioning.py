"""Telling on the host, and quickly, whether rounding data to float32 would show in a result.

A sensitivity here is about the square of the factor by which a system magnifies the rounding of its
coefficients and its state. It is infinite for a system that is not stable.
"""

from typing import Any

import numpy as np

from jsig._base.checks import warn
from jsig._base.dtypes import float_dtype, real_dtype
from jsig._precision.digits import digits_of, has_digits
from jsig._precision.value_cache import cached_by_value

# Up to this sensitivity, float32 gives the float64 answer to a few parts in 10^5 of its peak.
MILD = 400.0
# The same holds for a phase of up to this many radians, and a run of this many short steps.
FEW = 2048

_LONGEST_TESTED = 64  # the tests take the square of a polynomial's length
_SAFE_RANGE = 2.0**-64, 2.0**64
_SQUARED_RANGE = 1e-14, 1e15
_PLACES = np.arange(8) * 0.618034 % 1  # where a signal is looked at, as shares of its length


def _or_infinite(sensitivity: np.ndarray, stable: np.ndarray) -> np.ndarray:
    return np.where(stable & (sensitivity >= 0), sensitivity, np.inf)


def polynomial_sensitivity(den: np.ndarray, discrete: bool) -> np.ndarray:
    """Return that of denominators `(..., n)` in z or s."""
    return _schur_cohn(den) if discrete else _routh(den)


@cached_by_value
def _schur_cohn(den: np.ndarray) -> np.ndarray:
    """Return the gain for rounding noise, which the reflection coefficients give."""
    a = np.moveaxis(np.atleast_1d(den), -1, 0)
    a = np.ascontiguousarray(a / a[0])
    sizes = abs(a)
    total, stable = sizes.sum(0), np.ones(a.shape[1:], bool)
    if len(a) > _LONGEST_TESTED:
        return _or_infinite(total / (2 - total) ** 2, total < 2)
    # An offset, unlike noise, adds up in step.
    gain, for_offset = (sizes**2).sum(0), 3 * total / abs(a.sum(0))
    while len(a) > 1:
        room = 1 - abs(a[-1]) ** 2
        a, gain, stable = (
            (a[:-1] - a[-1] * a[:0:-1].conj()) / room,
            gain / room,
            stable & (room > 0),
        )
    return _or_infinite(np.maximum(gain, for_offset), stable)


@cached_by_value
def _routh(den: np.ndarray) -> np.ndarray:
    """Routh's time constants rise for a well damped system, and fall by `Q^2` at a resonance."""
    a = np.moveaxis(np.atleast_1d(den), -1, 0)
    worst, longest = np.ones(a.shape[1:]), np.zeros(a.shape[1:])
    if len(a) > 8 or np.iscomplexobj(a):
        return np.inf * worst
    while len(a) > 1:
        time, lower = a[0] / a[1], a[1:].copy()
        lower[1:-1:2] -= np.where(a[0] == 0, 0, time) * a[3::2]
        ratio = np.where(a[0] == 0, 1, _or_infinite(longest / time, time > 0))
        a, worst, longest = lower, np.maximum(worst, ratio), np.fmax(longest, time)
    return _or_infinite(worst, a[0] != 0)


def pole_sensitivity(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """Return that of poles `(..., n)`, from their distances to the edge of stability."""
    with np.errstate(all="ignore"):
        margin = 1 - abs(poles) if discrete else -poles.real
        shares = np.where(np.isinf(poles), 0, _or_infinite(abs(poles) / margin, margin > 0))
    return (shares**2).sum(-1) / 4


def matrix_sensitivity(A: np.ndarray, discrete: bool) -> np.ndarray:
    """Return that of state matrices `(..., n, n)`."""
    return _free_energy(A) if discrete else _free_energy_of_cayley(A)


@cached_by_value
def _free_energy(A: np.ndarray) -> np.ndarray:
    """Return about the energy of the free responses, from `A`, `A^2`, `A^4` and so on."""
    energy = np.zeros(A.shape[:-2])
    for doubling in range(8):
        size = np.einsum("...ij,...ij->...", A, A.conj()).real
        energy, A = energy + 2**doubling * size / max(A.shape[-1], 1), A @ A
    return _or_infinite(energy, size < 0.1)


@cached_by_value
def _free_energy_of_cayley(A: np.ndarray) -> np.ndarray:
    """Go to discrete time by the bilinear transform, at the geometric mean of the poles."""
    n = A.shape[-1]
    eye = np.eye(n)
    A = np.where(np.isfinite(A), A, 0)
    rate = np.exp(np.linalg.slogdet(A)[1] / max(n, 1))[..., None, None]
    regular = (np.linalg.slogdet(rate * eye - A)[0] != 0)[..., None, None] & (rate > 0)
    cayley = np.linalg.solve(np.where(regular, rate * eye - A, eye), rate * eye + A)
    return _or_infinite(_free_energy(cayley), regular[..., 0, 0])


@cached_by_value
def is_extreme(x: np.ndarray) -> bool:
    """Return whether a row is so large or small that products may leave float32's range."""
    size = np.atleast_1d(abs(x))
    size = np.where(size < np.inf, size, 0).max(-1, initial=0)
    return bool(((size > _SAFE_RANGE[1]) | ((size < _SAFE_RANGE[0]) & (size > 0))).any())


def filter_needs_float64(b: Any, a: Any, discrete: bool = True) -> bool:
    """Return whether `b` and `a`, `(..., n)`, have digits that a response would miss."""
    # In s, each coefficient has a scale of its own.
    known = [digits_of(p)[..., *[None] * (not discrete)] for p in (b, a) if has_digits(p)]
    return any(map(is_extreme, known)) or (
        has_digits(a) and bool((polynomial_sensitivity(digits_of(a), discrete) > MILD).any())
    )


def sections_need_float64(sos: Any) -> bool:
    """Return the same for digital sections, `(..., sections, 6)`."""
    return has_digits(sos) and _are_sensitive(digits_of(sos))


@cached_by_value
def _are_sensitive(rows: np.ndarray) -> bool:
    return filter_needs_float64(rows[..., :3], rows[..., 3:])


def has_large_offset(x: Any, axis: int = -1) -> bool:
    """Return whether a host signal varies so little about its level that rounding it would show.

    A few samples of each signal decide, so this costs no pass over it.
    """
    if not has_digits(x) or (some := _some_samples(x, axis)) is None:
        return False
    with np.errstate(all="ignore"):
        spread = abs(some - some[0]).max(0)
        return bool(((spread > 0) & (abs(some[0]) > 32 * spread)).any())


def drifts_far(x: Any, axis: int, reach: int) -> bool:
    """Return the same for a level that moves, but only little within `reach` samples."""
    if not has_digits(x) or (some := _some_samples(x, axis)) is None:
        return False
    with np.errstate(all="ignore"):
        spread = abs(some - _some_samples(x, axis, 1 + int(0.382 * reach))).max(0)
        return bool(((spread > 0) & (abs(some).max(0) > 32 * spread)).any())


def _some_samples(x: Any, axis: int, later: int = 0) -> np.ndarray | None:
    if not (isinstance(x, np.ndarray) and -x.ndim <= axis < x.ndim and x.size):
        return None
    places = np.minimum((x.shape[axis] * _PLACES).astype(int) + later, x.shape[axis] - 1)
    return digits_of(x.swapaxes(axis, 0)[places])


def squares_leave_range(x: Any, axis: int = -1) -> bool:
    """Return whether a host signal is so faint or so strong that float32 may lose its squares."""
    if (some := _some_samples(x, axis)) is None:
        return False
    size = np.where(np.isfinite(some), abs(some), 0).max(0)
    return bool(((size > _SQUARED_RANGE[1]) | ((size < _SQUARED_RANGE[0]) & (size > 0))).any())


def is_near_the_range(size: Any) -> bool:
    """Return whether results of about this `size` may overflow or vanish in float32."""
    return bool(np.any((size > _SQUARED_RANGE[1] ** 2) | (size < _SQUARED_RANGE[0] ** 2)))


def warn_of_range(what: str, *arrays: Any) -> None:
    """Warn that `what` may leave the range of float32, if that is the precision of `arrays`."""
    if real_dtype(float_dtype(*arrays)) == np.float32:
        warn(
            f"{what} may leave the range of float32; change the units, or use float64 with "
            "jax_enable_x64"
        )


def largest(x: Any) -> float:
    """Return the largest size in `x`, or infinity if it is not on the host."""
    if not isinstance(x, np.ndarray | np.generic | float | int | complex):
        return np.inf
    return float(np.fmax.reduce(abs(digits_of(x)), None, initial=0))


def phase_needs_float64(points: Any, radians: float) -> bool:
    """Return whether times or frequencies have digits that a phase of up to `radians` misses."""
    return has_digits(points) and radians > FEW


def are_crowded(latest: float, step: Any) -> bool:
    """Return whether x64 is off, and float32 is a tenth of a `step` off at times up to `latest`."""
    return has_digits(step) and latest < np.inf and bool(np.any(2.0**-24 * latest > 0.1 * step))


def warn_of_crowded_times(what: str) -> None:
    """Give the warning for times that `are_crowded`, and have to be float32."""
    warn(
        f"{what} are float32, which can hardly tell them apart; count time from a nearer origin, "
        "or turn on jax_enable_x64"
    )
