"""The frequency response of a filter given as coefficients, and the frequencies to take it at."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_positive, as_real, is_positive
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, promote, real_dtype
from jsig._base.shapes import batch_shape, concatenate, in_rows, with_length
from jsig._engine.padded_call import Cut, Padded, Size, in_size_classes
from jsig._kernels.routines import Typed, routine
from jsig._linalg.roots import roots
from jsig._numerics import fft, phase_reduction
from jsig._numerics.exponential_sums import sum_at
from jsig._numerics.phase_reduction import half_angle
from jsig._numerics.polynomials import polyval, with_degree
from jsig._numerics.scaling import exponent, power_of_two, times_power_of_two
from jsig._precision.conditioning import (
    filter_needs_float64,
    phase_needs_float64,
    sections_need_float64,
)
from jsig._precision.digits import in_float64
from jsig.filtering.coefficients import as_ratio, as_sos, near_one

# One table of phasors beats an FFT for each filter, while filters are short and the table is small.
_FFT_FROM, _TABLE = 64, 2**15


class EvenGrid(NamedTuple):
    """The first `points` of `around` frequencies that are spread evenly round the unit circle."""

    points: int
    around: int


class FrequencyGrid(NamedTuple):
    """Frequencies `w`, `(..., points)`, which are `steps / period` cycles a sample.

    An even grid has whole numbers for both of those, so that it hits 1/4 and 1/2 exactly.
    """

    w: Array
    steps: Array
    period: Array


def freqz(
    b: ArrayLike,
    a: ArrayLike = 1,
    worN: ArrayLike | None = 512,
    whole: bool = False,
    plot: Callable[[Array, Array], Any] | None = None,
    fs: ArrayLike = 2 * math.pi,
    include_nyquist: bool = False,
) -> tuple[Array, Array]:
    """Return the frequency response of a difference equation.

        h = sum_k b[k] z^-k / sum_k a[k] z^-k,  z = exp(2 pi j w / fs)

    Args:
        b: Numerator, `(..., nb)`, in ascending powers of 1/z.
        a: Denominator, `(..., na)`.
        worN: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        plot: A function to call with `w` and `h`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies.
        include_nyquist: Whether the last of them is `fs / 2` itself, unless `whole`.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> w, h = jsig.freqz([0.5, 0.5], worN=2, fs=8000.0)
        >>> w.tolist(), [round(x, 3) for x in abs(h).tolist()]
        ([0.0, 2000.0], [1.0, 0.707])
    """
    b, a = as_ratio(b, a)
    given, even = as_frequencies("worN", worN, whole, include_nyquist)
    fs = as_positive("fs", fs)
    radians = math.pi * (jnp.shape(b) or (1,))[-1]
    precise = filter_needs_float64(b, a) or phase_needs_float64(given, radians)
    members = count_members(b, a)
    if even is not None and any(by_fft := _suit_an_fft(even, members, b, a)):
        w, h = in_float64(_freqz_by_fft, precise)(b, a, fs, even=even, by_fft=by_fft)
    else:
        w, h = at_frequencies(_freqz, (b, a), given, even, fs, float64=precise, members=members)
    if plot is not None:
        plot(w, h)
    return w, h


def _suit_an_fft(even: EvenGrid, members: int, *polynomials: Any) -> tuple[bool, ...]:
    """Return which polynomials to take an FFT of. Its program serves just one number of points."""
    sizes = [(jnp.shape(p) or (1,))[-1] for p in polynomials]
    large = max(sizes) > 3 and max(sizes) * even.points > _TABLE
    pays = large and (members > 1 or fft.fast_length(even.around) == even.around)
    return tuple(n >= _FFT_FROM or (pays and n > 1 and n * even.points > _TABLE) for n in sizes)


@compiled
def _freqz(
    b: Array, a: Array, w: Array | None, around: Array | None, fs: Array, *, points: int
) -> tuple[Array, Array]:
    grid, b, a = on_grid(w, around, fs, points, b, a)
    batch_shape(b=(b, 1), a=(a, 1), worN=(grid.steps, 1), fs=(grid.period, 1))
    if max(b.shape[-1], a.shape[-1]) > 3:
        return grid.w, _ratio_of_sums(b, a, grid.steps, grid.period)
    row = concatenate([with_length(b, 3), with_length(a, 3)])
    return grid.w, _ratio_of_quadratics(row[..., None, :], grid.steps, grid.period)


@compiled
def _freqz_by_fft(
    b: Array, a: Array, fs: Array, *, even: EvenGrid, by_fft: tuple[bool, ...]
) -> tuple[Array, Array]:
    grid, b, a = on_grid(None, jnp.asarray(even.around), fs, even.points, b, a)
    batch_shape(b=(b, 1), a=(a, 1), fs=(grid.period, 1))

    def value(p: Array, by_fft: bool) -> Array:
        if not by_fft:
            return _polynomial(p, grid.steps, grid.period)
        wrapped = in_rows(p, even.around).sum(-2)
        upper_half = not jnp.iscomplexobj(p) and even.points <= even.around // 2 + 1
        values = (fft.rfft if upper_half else fft.fft)(wrapped)[..., : even.points]
        return values * (grid.period / even.around)  # 1, or NaN for a wrong fs

    return grid.w, jnp.divide(*map(value, near_one(b, a), by_fft))


def _response_type(*operands: Typed) -> Typed:
    steps = operands[-2]
    return Typed(steps.shape, complex_dtype(steps.dtype))


@routine(
    (1, 1, 1, 1), _response_type, cost=lambda b, a, w, _: w.size * (60 + 4 * (b.size + a.size))
)
def _ratio_of_sums(b: Array, a: Array, steps: Array, period: Array) -> Array:
    top, bottom = (_polynomial(p, steps, period) for p in near_one(b, a))
    return top / bottom


def _polynomial(p: Array, steps: Array, period: Array) -> Array:
    return p if p.shape[-1] == 1 else sum_at(p, steps, phase_reduction.reciprocal(period[..., 0]))


@routine((2, 1, 1), _response_type, cost=lambda sos, w, _: w.size * (30 + 2 * sos.size))
def _ratio_of_quadratics(sos: Array, steps: Array, period: Array) -> Array:
    batch = batch_shape(sos=(sos, 2), w=(steps, 1), fs=(period, 1))
    angle = half_angle(steps, period)

    def ratio(row: Array) -> Array:
        b, a = near_one(row[..., :3], row[..., 3:])
        return _quadratic(b, *angle) / _quadratic(a, *angle)

    if sos.shape[-2] == 1:
        return ratio(sos[..., 0, :])
    start = jnp.ones((*batch, steps.shape[-1]), complex_dtype(sos.dtype))
    return loops.scan(lambda h, row: (h * ratio(row), None), start, jnp.moveaxis(sos, -2, 0))[0]


def _quadratic(p: Array, sine: Array, cosine: Array) -> Array:
    """Return `p0 z + p1 + p2 / z`, given the sine and cosine of half the angle of `z`.

    It is expanded about the nearer of z = 1 and z = -1. If there are roots close by, the sum of
    the coefficients is exact and the other terms are small, so nothing cancels.
    """
    p0, p1, p2 = (p[..., k, None] for k in range(3))
    even = jnp.where(
        abs(sine) < abs(cosine),
        ((p1 + p0) + p2) - 2 * (p0 + p2) * sine**2,
        ((p1 - p0) - p2) + 2 * (p0 + p2) * cosine**2,
    )
    odd = 2 * (p0 - p2) * (sine * cosine)
    return even + 1j * odd if jnp.iscomplexobj(p) else lax.complex(even, odd)


def freqz_sos(
    sos: ArrayLike, worN: ArrayLike | None = 512, whole: bool = False, fs: ArrayLike = 2 * math.pi
) -> tuple[Array, Array]:
    """Return the frequency response of second-order sections.

        h = prod (b0 + b1 / z + b2 / z^2) / (a0 + a1 / z + a2 / z^2),  z = exp(2 pi j w / fs)

    Args:
        sos: Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`.
        worN: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> _, h = jsig.freqz_sos([[1.0, 1.0, 0.0, 1.0, -0.5, 0.0]], [0.0, 1.0], fs=2.0)
        >>> abs(h).tolist()
        [4.0, 0.0]
    """
    (given, even), sos = as_frequencies("worN", worN, whole), as_sos(sos)
    fs, precise, members = as_positive("fs", fs), sections_need_float64(sos), count_members(sos)
    return at_frequencies(_freqz_sos, (sos,), given, even, fs, float64=precise, members=members)


@compiled
def _freqz_sos(
    sos: Array, w: Array | None, around: Array | None, fs: Array, *, points: int
) -> tuple[Array, Array]:
    grid, sos = on_grid(w, around, fs, points, jnp.atleast_2d(sos))
    batch_shape(sos=(sos, 2), worN=(grid.steps, 1), fs=(grid.period, 1))
    sos = nan_unless((sos[..., 3] != 0).all(-1), sos)
    return grid.w, _ratio_of_quadratics(sos, grid.steps, grid.period)


def freqs(
    b: ArrayLike,
    a: ArrayLike,
    worN: ArrayLike | None = 200,
    plot: Callable[[Array, Array], Any] | None = None,
) -> tuple[Array, Array]:
    """Return the frequency response of an analog filter.

        h = b(j w) / a(j w)

    Args:
        b: Numerator, `(..., nb)`, in descending powers of s.
        a: Denominator, `(..., na)`.
        worN: Frequencies in rad/s, `(..., points)`, or as an integer how many to spread
            logarithmically over the decades around each filter's own poles and zeros.
        plot: A function to call with `w` and `h`.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> jsig.freqs([1.0], [1.0, 1.0], [1.0])[1].tolist()
        [(0.5-0.5j)]
    """
    count = _as_count("worN", worN, 200)
    given = as_real("worN", worN) if count is None and worN is not None else None
    b, a = as_ratio(b, a)
    precise, points = filter_needs_float64(b, a, discrete=False), Padded(given, edge=True)
    run = in_size_classes(_freqs, Cut(points.length), float64=precise, members=count_members(b, a))
    w, h = run(b, a, points, count=count or 0)
    if plot is not None:
        plot(w, h)
    return w, h


@compiled
def _freqs(b: Array, a: Array, w: Array | None, *, count: int) -> tuple[Array, Array]:
    real = real_dtype(float_dtype(b, a, w))
    b, a, _ = promote(b, a, w)
    b, a = jnp.atleast_1d(b, a)
    batch_shape(b=(b, 1), a=(a, 1))
    if w is None:
        w = decades_around(*(roots(lax.stop_gradient(p)) for p in (b, a)), count=count)
    w = jnp.atleast_1d(jnp.asarray(w, real))
    batch_shape(b=(b, 1), a=(a, 1), worN=(w, 1))
    degree = max(b.shape[-1], a.shape[-1]) - 1
    b, a = with_degree(b, degree), with_degree(nan_unless((a != 0).any(-1), a), degree)

    # Powers of w leave the range of float32 long before the ratio does. So each frequency is
    # brought near 1, and each polynomial's largest term there too, by powers of two.
    shift = exponent(w)
    s = lax.complex(jnp.zeros_like(w), w * power_of_two(-shift, real))[..., None]
    powers = shift[..., None] * jnp.arange(degree, -1, -1, dtype=shift.dtype)

    def evaluate(p: Array) -> tuple[Array, Array]:
        p = p[..., None, :]
        top = largest_exponent(p, powers)
        return polyval(times_power_of_two(p, powers - top), s)[..., 0], top[..., 0]

    (above, up), (below, down) = evaluate(b), evaluate(a)
    return w, times_power_of_two(above / below, up - down)


def largest_exponent(p: Array, powers: Array) -> Array:
    """Return about `log2 max |p 2^powers|`, along the last axis."""
    sizes = exponent(p) + powers
    return jnp.where(p != 0, sizes, sizes.min(-1, keepdims=True)).max(-1, keepdims=True)


@compiled
def decades_around(zeros: Array, poles: Array, *, count: int) -> Array:
    """Return SciPy's default frequencies: whole decades, placed by its rule of thumb."""
    zeros, poles = lax.stop_gradient((zeros, poles))
    stand_in = jnp.where(jnp.isinf(poles).all(-1, keepdims=True), -1000, jnp.inf)
    points = concatenate([jnp.where(abs(zeros) < 1e5, zeros, jnp.inf), poles, stand_in])
    used = ~jnp.isinf(points) & ~(points.imag < 0)
    rate = abs(points.real + (abs(points) < 1e-10))
    low = jnp.where(used, 0.1 * (rate + 2 * points.imag), jnp.inf).min(-1)
    high = jnp.where(used, 3 * rate + 1.5 * points.imag, 0).max(-1)

    def decade(x: Array, outward: float) -> Array:
        # A corner at a power of ten is a tie, which the rounding of a root must not decide.
        level = jnp.log10(x)
        level = jnp.where(abs(level - jnp.round(level)) < 1e-5, jnp.round(level), level)
        return jnp.round(level + outward)

    return 10 ** jnp.linspace(decade(low, -0.5), decade(high, 0.5), count, axis=-1)


def as_frequencies(
    name: str, value: Any, whole: bool, include_nyquist: bool = False
) -> tuple[Any, EvenGrid | None]:
    """Return the frequencies that the user gave, or else the even grid that was asked for."""
    count = _as_count(name, value, 512)
    if count is None:
        return as_real(name, value), None
    return None, EvenGrid(count, max(1, count if whole else 2 * (count - bool(include_nyquist))))


def _as_count(name: str, value: ArrayLike | None, default: int) -> int | None:
    """Return how many frequencies `value` asks for, or `None` if it gives them itself."""
    if value is None:
        return default
    scalar = isinstance(value, int) or getattr(value, "ndim", None) == 0
    if scalar and np.issubdtype(getattr(value, "dtype", int), np.integer):
        return static_int(name, value, 0)
    return None


def count_members(*polynomials: Any) -> int:
    """Return the most polynomials that one of the arrays holds."""
    return max(math.prod(jnp.shape(p)[:-1]) for p in polynomials)


def at_frequencies(
    body: Callable[..., Any],
    model: tuple[Any, ...],
    given: Any,
    even: EvenGrid | None,
    fs: Any,
    float64: Any,
    members: int,
    **options: Any,
) -> tuple[Array, Array]:
    """Call `body(*model, w, around, fs, points=, **options)` on what `as_frequencies` returned.

    Numbers of points share programs. `float64` and `members` are as for `in_size_classes`.
    """
    w = Padded(given, edge=True)
    count = even.points if even else w.length
    run = in_size_classes(body, Cut(count), float64=float64, members=members)
    if even is None:
        return run(*model, w, None, fs, points=0, **options)
    return run(*model, None, even.around, fs, points=Size(count), **options)


def on_grid(
    w: Array | None, around: Array | None, fs: Array, points: int, *arrays: Array
) -> tuple[Any, ...]:
    """Return the `FrequencyGrid`, and then `arrays` in its precision. Real ones stay real.

    The grid is `w`, or else the `EvenGrid` of `points` and `around`.
    """
    real = real_dtype(float_dtype(w, fs, *arrays))
    fs = jnp.asarray(fs, real)
    if around is None:
        w = jnp.atleast_1d(jnp.asarray(w, real))
        grid = FrequencyGrid(w, w, nan_unless(is_positive(fs), fs)[..., None])
    else:
        grid = FrequencyGrid(*_even_grid(fs, around, points=points))
    cast = (jnp.asarray(x, complex_dtype(real) if jnp.iscomplexobj(x) else real) for x in arrays)
    return grid, *map(jnp.atleast_1d, cast)


def _grid_type(fs: Typed, _: Typed, *, points: int) -> tuple[Typed, ...]:
    return tuple(Typed((n,), fs.dtype) for n in (points, points, 1))


@routine((0, 0), _grid_type, cost=lambda *_, points: 5 * points)
def _even_grid(fs: Array, around: Array, *, points: int) -> tuple[Array, Array, Array]:
    fs, around = fs[..., None], around[..., None].astype(fs.dtype)
    steps, ok = jnp.arange(points, dtype=fs.dtype), is_positive(fs)
    period = nan_unless(ok, jnp.broadcast_to(around, ok.shape))
    return steps / around * nan_unless(ok, fs), steps, period
