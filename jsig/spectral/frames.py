"""The spectra of overlapping frames, the sum that undoes them, and their mean products.

    X[k, m] = sum_n window[n] x[start + m hop + n] exp(-2 pi j k n / size)

Outside `x` lie zeros. The three jobs take real signals, and give the bins from 0 to `size / 2`.
`Frames` puts complex signals and whole spectra together from those.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import ad

from jsig._base.dtypes import complex_dtype
from jsig._base.shapes import batch_shape, in_rows, span
from jsig._engine.batched_primitives import cotangent_for
from jsig._kernels.direct import DirectCall
from jsig._kernels.jobs import Job, job, members_of
from jsig._kernels.routines import Typed
from jsig._numerics import fft
from jsig.preprocessing.detrend import without_trend

_LARGEST_RADIX = 61  # of the kernel's FFT
_LARGEST_SIZE = 2**16  # past which the kernel's frames, one for each lane, leave the cache
_SLICES = 16  # the most that XLA is to fuse into one pass over the signal


class Framing(NamedTuple):
    """Frame `m`, of `count`, begins at sample `start + m hop`, and is as long as the window.

    Attributes:
        size: That of the DFT, which is at least the window's.
        trend: The terms to remove from each frame: 0, 1 for its mean or 2 for a line.
    """

    start: int
    hop: int
    count: int  # type: ignore[assignment]
    size: int
    trend: int = 0


def frames_of(x: Any, length: int, framing: Framing) -> Any:
    """Return `(..., count, length)` from an array of NumPy's or of JAX's."""
    start, hop, count, *_ = framing
    if isinstance(x, np.ndarray):
        end = start + (count - 1) * hop + length
        margins = max(0, -start), max(0, end - x.shape[-1])
        x = np.pad(x, [(0, 0)] * (x.ndim - 1) + [margins]) if any(margins) else x
        x = x[..., start + margins[0] : end + margins[0]]
        return np.lib.stride_tricks.sliding_window_view(x, length, -1)[..., ::hop, :]
    slices = -(-length // hop)
    rows = in_rows(span(x, start, (count + slices - 1) * hop), hop)
    if slices <= _SLICES:
        parts = [rows[..., i : i + count, :] for i in range(slices)]
        return jnp.concatenate(parts, -1)[..., :length]
    return lax.collapse(rows[..., _rows_of_frames(count, slices), :], x.ndim)[..., :length]


def _rows_of_frames(count: int, slices: int) -> Array:
    return jnp.arange(count)[:, None] + jnp.arange(slices)


def _added(frames: Array, samples: int, framing: Framing) -> Array:
    """The transpose of `frames_of`."""
    parts = in_rows(frames, framing.hop)
    *batch, count, slices, hop = parts.shape
    rows = jnp.zeros((*batch, count + slices - 1, hop), frames.dtype)
    if slices > _SLICES:
        rows = rows.at[..., _rows_of_frames(count, slices), :].add(parts)
    for i in range(slices if slices <= _SLICES else 0):
        rows += jnp.pad(parts[..., i, :], [(0, 0)] * len(batch) + [(i, slices - 1 - i), (0, 0)])
    return span(lax.collapse(rows, len(batch)), -framing.start, samples)


def _suits_lanes(window: Any, signals: Any, *_: Any, framing: Framing, **__: Any) -> bool:
    size = rest = framing.size
    for factor in range(2, _LARGEST_RADIX + 1):
        while rest % factor == 0:
            rest //= factor
    fills_lanes = size <= 4096 or framing.count * members_of(signals) >= 4
    return rest == 1 and size <= _LARGEST_SIZE and fills_lanes and members_of(window) == 1


def _spectra_type(window: Typed, x: Typed, *, framing: Framing, squared: bool) -> Typed:
    dtype = window.dtype if squared else complex_dtype(window.dtype)
    return Typed((framing.size // 2 + 1, framing.count), dtype)


@job((1, 1), _spectra_type, _suits_lanes, in_parts=True)
def _frame_spectra(window: Any, x: Any, *, framing: Framing, squared: bool) -> Any:
    """Return `(..., bins, count)`, or only in a direct call the squares of their moduli."""
    frames = without_trend(frames_of(x, window.shape[-1], framing), framing.trend)
    transform: Any = np.fft.rfft if isinstance(x, np.ndarray) else fft.rfft
    spectra = transform(window[..., None, :] * frames, framing.size).mT
    return squares(spectra) if squared else spectra


@job(
    (1, 2),
    lambda window, _, samples, framing: Typed((samples,), window.dtype),
    _suits_lanes,
    in_parts=True,
)
def _overlap_add(window: Array, spectra: Array, *, framing: Framing, samples: int) -> Array:
    """The transpose of `_frame_spectra`."""
    frames = window[..., None, :] * _in_time(spectra, window.shape[-1], framing)
    return _added(without_trend(frames, framing.trend), samples, framing)


def _in_time(spectra: Array, length: int, framing: Framing) -> Array:
    return fft.rfft_transposed(spectra.mT, framing.size)[..., :length]


def _bilinear_jvp(function: Job) -> Any:
    def rule(operands: Any, tangents: Any, **options: Any) -> Any:
        pairs = (tangents[0], operands[1]), (operands[0], tangents[1])
        terms = [function(*p, **options) for p in pairs if ad.Zero not in map(type, p)]
        return [function(*operands, **options)], [sum(terms[1:], terms[0])]

    return rule


def _for_window(window: Any, x: Array, spectra: Array, framing: Framing) -> list[Array | None]:
    length = window.aval.shape[-1]
    frames = without_trend(frames_of(x, length, framing), framing.trend)
    gradient = (frames * _in_time(spectra, length, framing)).sum(-2)
    return [cotangent_for(window, gradient, x.ndim - 1), None]


def _spectra_transposed(cotangents: Any, window: Any, x: Any, framing: Framing, **_: Any) -> Any:
    g = ad.instantiate_zeros(cotangents[0])
    if ad.is_undefined_primal(window):
        return _for_window(window, x, g, framing)
    gradient = _overlap_add(window, g, framing=framing, samples=x.aval.shape[-1])
    return [None, cotangent_for(x, gradient, window.ndim - 1)]


def _sum_transposed(cotangents: Any, window: Any, spectra: Any, framing: Framing, **_: Any) -> Any:
    g = ad.instantiate_zeros(cotangents[0])
    if ad.is_undefined_primal(window):
        return _for_window(window, g, spectra, framing)
    gradient = _frame_spectra(window, g, framing=framing, squared=False)
    return [None, cotangent_for(spectra, gradient, window.ndim - 1)]


_frame_spectra.jvp, _frame_spectra.transpose = _bilinear_jvp(_frame_spectra), _spectra_transposed
_overlap_add.jvp, _overlap_add.transpose = _bilinear_jvp(_overlap_add), _sum_transposed


def _products_type(window: Typed, x: Typed, y: Typed, *, framing: Framing) -> Typed:
    return Typed((4 if y.size else 1, framing.size // 2 + 1), window.dtype)


@job((1, 1, 1), _products_type, _suits_lanes)
def _mean_products(window: Array, x: Array, y: Array, *, framing: Framing) -> Array:
    """Return the means of `|X|^2`, and unless `y` is empty of `|Y|^2` and both parts of `X* Y`."""
    X = _frame_spectra(window, x, framing=framing, squared=False)
    if not y.shape[-1]:
        return squares(X).mean(-1)[..., None, :]
    Y = _frame_spectra(window, y, framing=framing, squared=False)
    cross = (X.conj() * Y).mean(-1)
    means = squares(X).mean(-1), squares(Y).mean(-1), cross.real, cross.imag
    return jnp.stack(jnp.broadcast_arrays(*means), -2)


def squares(z: Any) -> Any:
    """Return `|z|^2`, which unlike `abs` has derivatives at 0."""
    return z.real * z.real + z.imag * z.imag


class Products(NamedTuple):
    """The means over the frames of `|X|^2`, `|Y|^2` and `conj(X) Y`, each `(..., bins)`."""

    xx: Any
    yy: Any
    xy: Any


@dataclasses.dataclass(frozen=True)
class Frames:
    """Transforms of signals with time last: JAX's arrays, or NumPy's if there is a `call`.

    Attributes:
        whole: Whether spectra have all bins, as complex signals and windows need, or only half.
    """

    window: Any
    framing: Framing
    whole: bool
    call: DirectCall | None = None

    def spectra(self, x: Any) -> Any:
        """Return `(..., bins, count)`."""
        if np.iscomplexobj(self.window):
            real, imaginary = (part.spectra(x) for part in self._parts())
            return real + 1j * imaginary
        if np.iscomplexobj(x):
            return self.spectra(x.real) + 1j * self.spectra(x.imag)
        return self._mirrored(self._half(x, squared=False), -2)

    def powers(self, x: Any) -> Any:
        """Return the squares of the moduli of those."""
        if self.call and self._is_real(x):
            return self._mirrored(self._half(x, squared=True), -2)
        return squares(self.spectra(x))

    def mean_power(self, x: Any) -> Any:
        """Return the mean of those over the frames."""
        if not self._has_products(x):
            return _mean(self.powers(x))
        nothing = x.__array_namespace__().zeros(0, x.dtype)
        return self._mirrored(self._run(_mean_products, x, nothing)[..., 0, :], -1)

    def mean_products(self, x: Any, y: Any) -> Products:
        """Return those of two signals. One that meets many others is transformed only once."""
        pairs = np.prod(batch_shape(x=(x, 1), y=(y, 1)))
        if self._has_products(x, y) and pairs <= members_of(x) + members_of(y):
            means = self._run(_mean_products, x, y)
            xx, yy, real, imaginary = (means[..., i, :] for i in range(4))
            return Products(*(self._mirrored(p, -1) for p in (xx, yy, real + 1j * imaginary)))
        X, Y = self.spectra(x), self.spectra(y)
        sums = X.__array_namespace__().vecdot(X, Y)
        return Products(_mean(squares(X)), _mean(squares(Y)), sums / self.framing.count)

    def inverse(self, spectra: Any, samples: int) -> Any:
        """Return the sum of the frames' inverse DFTs, each times the window and in its place."""
        if np.iscomplexobj(self.window):
            real, imaginary = (part.inverse(spectra, samples) for part in self._parts())
            return real + 1j * imaginary
        xp, size = spectra.__array_namespace__(), self.framing.size
        k = xp.arange(size // 2 + 1)
        shares = (fft.multiplicity(k, size) / size).astype(self.window.dtype)[:, None]
        if not self.whole:
            return self._run(_overlap_add, spectra.conj() * shares, samples=samples)
        here, opposite = spectra[..., : k.size, :].conj(), spectra[..., -k, :]
        parts = (here + opposite) * (shares / 2), (here - opposite) * (shares * 0.5j)
        real, imaginary = (self._run(_overlap_add, part, samples=samples) for part in parts)
        return real + 1j * imaginary

    def _parts(self) -> list["Frames"]:
        return [dataclasses.replace(self, window=w) for w in (self.window.real, self.window.imag)]

    def _is_real(self, *signals: Any) -> bool:
        return not any(map(np.iscomplexobj, (self.window, *signals)))

    def _has_products(self, *signals: Any) -> bool:
        runs = not self.call or _suits_lanes(self.window, *signals, framing=self.framing)
        return runs and self._is_real(*signals)

    def _half(self, x: Any, squared: bool) -> Any:
        if self.call and not _suits_lanes(self.window, x, framing=self.framing):
            x = x.astype(self.window.dtype, copy=False)
            return _frame_spectra.function(self.window, x, framing=self.framing, squared=squared)
        return self._run(_frame_spectra, x, squared=squared)

    def _run(self, function: Job, *arrays: Any, **options: Any) -> Any:
        if self.call:
            return function.directly(
                self.call, self.window, *arrays, framing=self.framing, **options
            )
        return function(self.window, *arrays, framing=self.framing, **options)

    def _mirrored(self, half: Any, axis: int) -> Any:
        if not self.whole:
            return half
        upper = half[..., (self.framing.size - 1) // 2 : 0 : -1, *[slice(None)] * (-1 - axis)]
        return half.__array_namespace__().concatenate([half, upper.conj()], axis)


def _mean(x: Any) -> Any:
    """NumPy adds in pairs only along an axis that is consecutive in memory."""
    return x.mean(-1, np.float64).astype(x.dtype) if isinstance(x, np.ndarray) else x.mean(-1)


def can_invert_directly(window: Any, spectra: Any, framing: Framing) -> bool:
    """Return whether `Frames.inverse` can be a direct call."""
    return _suits_lanes(window, spectra[..., 0], framing=framing)


def coverage(weights: Any, framing: Framing, samples: int) -> Any:
    """Return, for each sample, the sum of `weights`, `(..., length)`, over the frames it is in."""
    xp, (start, hop, count, *_) = weights.__array_namespace__(), framing
    *batch, length = weights.shape
    slices = -(-length // hop)
    rows = xp.pad(weights, [(0, 0)] * len(batch) + [(0, slices * hop - length)])
    frame = xp.arange(count + slices - 1)[:, None] - xp.arange(slices)
    sums = ((frame >= 0) & (frame < count)).astype(rows.dtype) @ rows.reshape(*batch, slices, hop)
    return sums.reshape(*batch, (count + slices - 1) * hop)[..., -start : samples - start]
