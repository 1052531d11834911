"""Spectra, the chirp z-transform, and the checks of a window's overlap."""

import functools
import math
from typing import Any

import numpy as np

import jsig
from jsig._base.arguments import as_numbers
from jsig._base.checks import static_int
from jsig._base.shapes import axis_from_end
from jsig.scipy.signal._calls import (
    F,
    adopted,
    as_rate,
    as_scalar,
    check_vector,
    floats,
    is_host,
    like_scipy,
    namespace,
    run,
    vectors,
)
from jsig.signals.windows import names_a_window


def _of_frames(function: F, signals: int, results: int) -> F:
    """Adopt a function of one or two `signals`. SciPy answers an empty one with empty `results`."""
    plain = adopted(function)
    names = function.__code__.co_varnames[: function.__code__.co_argcount]

    @functools.wraps(plain)
    def call(*args: Any, **options: Any) -> Any:
        given = dict(zip(names, args, strict=False)) | options
        if given.get("window") is not None and not names_a_window(given["window"]):
            check_vector("window", given["window"])
        arrays = [as_numbers(name, given[name]) for name in names[:signals] if name in given]
        if all(map(np.size, arrays)):
            *axes, values = plain(*args, **options)
            return *axes, values.real if signals > 1 and given["x"] is given["y"] else values
        axis = given.get("axis", -1) % max(map(np.ndim, arrays)) - max(map(np.ndim, arrays))
        batch = np.broadcast_shapes(*(np.delete(x.shape, axis) for x in arrays))
        shape = np.insert(
            np.array(batch, int), len(batch) + 1 + axis, min(x.shape[axis] for x in arrays)
        )
        return tuple(namespace(arrays).zeros(tuple(shape)) for _ in range(results))

    return call  # type: ignore[return-value]


coherence = _of_frames(jsig.coherence, 2, 2)
csd = _of_frames(jsig.csd, 2, 2)
periodogram = _of_frames(jsig.periodogram, 1, 2)
spectrogram = _of_frames(jsig.spectrogram, 1, 3)
stft = _of_frames(jsig.stft, 1, 3)
welch = _of_frames(jsig.welch, 1, 2)
istft = adopted(jsig.istft)


@like_scipy
def lombscargle(
    x: Any,
    y: Any,
    freqs: Any,
    precenter: bool = False,
    normalize: Any = False,
    *,
    weights: Any = None,
    floating_mean: bool = False,
) -> Any:
    """Return the periodogram of unevenly spaced samples. See `jsig.lombscargle`."""
    check_vector("weights", weights)
    options = {"precenter": precenter, "normalize": normalize, "floating_mean": floating_mean}
    return jsig.lombscargle(*vectors(x=x, y=y, freqs=freqs), weights=weights, **options)


@like_scipy
def vectorstrength(events: Any, period: Any) -> tuple[Any, Any]:
    """Return the length and the angle of the mean of the events' phases, for each period."""
    (times,), (periods,) = vectors(events=events), floats(period=period, least=0)
    check_vector("period", periods)
    if is_host(periods) and not (periods > 0).all():
        raise ValueError(f"period must be positive, got {period}")
    xp = namespace(times, periods)
    mean = xp.exp(2j * math.pi * (times % periods[..., None] / periods[..., None])).mean(-1)
    return abs(mean), xp.angle(mean)


def overlap_sums(values: Any, hop: int) -> Any:
    """Return what a window adds up to at each of `hop` places, when it repeats every `hop`."""
    return namespace(values).pad(values, (0, -len(values) % hop)).reshape(-1, hop).sum(0)


def _window_and_hop(window: Any, nperseg: int, noverlap: int) -> tuple[Any, int]:
    length, overlap = (
        static_int("nperseg", int(nperseg), 1),
        static_int("noverlap", int(noverlap), 0),
    )
    values = (
        run(jsig.get_window, window, length)
        if names_a_window(window)
        else vectors(window=window)[0]
    )
    if overlap >= length or values.shape != (length,):
        got = f"got {overlap} and shape {values.shape}"
        raise ValueError(
            f"noverlap must be less than nperseg, {length}, and window that long; {got}"
        )
    return values, length - overlap


@like_scipy
def check_COLA(window: Any, nperseg: int, noverlap: int, tol: float = 1e-10) -> Any:
    """Return whether the overlapping windows add up to a constant."""
    sums = overlap_sums(*_window_and_hop(window, nperseg, noverlap))
    return abs(sums - namespace(sums).median(sums)).max() < tol


@like_scipy
def check_NOLA(window: Any, nperseg: int, noverlap: int, tol: float = 1e-10) -> Any:
    """Return whether their squares leave no sample uncovered, which `istft` needs."""
    values, hop = _window_and_hop(window, nperseg, noverlap)
    return overlap_sums(abs(values) ** 2, hop).min() > tol


def _as_points(name: str, count: Any) -> int:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(
            f"Invalid number of CZT points: {name} must be a positive integer, got {count}"
        )
    return int(count)


@like_scipy
def czt_points(m: int, w: Any = None, a: Any = 1 + 0j) -> Any:
    """Return the `m` points `a w^-k`. By default they go once round a circle."""
    k = np.arange(_as_points("m", m))
    if w is None:
        return a * np.exp(2j * np.pi * k / m)
    return a * namespace(w).asarray(w + 0j) ** -k


@like_scipy
def czt(x: Any, m: int | None = None, w: Any = None, a: Any = 1 + 0j, *, axis: int = -1) -> Any:
    """Evaluate the z-transform at `czt_points(m, w, a)`.

    On a circle that takes three FFTs. On a spiral, or for a `w` of JAX's, each point is a sum.
    """
    (x,), w, a = floats(x=x, least=0), as_scalar("w", w), as_scalar("a", a) + 0j
    size = _as_points("the length of x", x.shape[axis])
    count, axis, xp = (
        _as_points("m", size if m is None else m),
        axis_from_end("x", x, axis),
        namespace(x, w, a),
    )
    x = xp.moveaxis(x, axis, -1)
    if w is not None and not (is_host(w) and abs(abs(w) - 1) < 1e-15):
        return xp.moveaxis(run(jsig.finite_z_transform, x, czt_points(count, w, a)), -1, axis)
    band = 1.0 if w is None else -float(np.angle(w)) / math.tau * count
    shifted = x if is_host(a) and a == 1 else x * a ** -np.arange(size)
    return xp.moveaxis(run(jsig.zoom_fft, shifted, band, count, fs=1), -1, axis)


@like_scipy
def zoom_fft(
    x: Any, fn: Any, m: int | None = None, *, fs: Any = 2, endpoint: bool = False, axis: int = -1
) -> Any:
    """Evaluate the DTFT on a uniform grid over any band. See `jsig.zoom_fft`."""
    check_vector("fn", fn)
    size = _as_points("the length of x", np.shape(x)[axis])
    count = _as_points("m", size if m is None else m)
    return jsig.zoom_fft(x, fn, count, fs=as_rate(fs), endpoint=endpoint, axis=axis)


class CZT:
    """`czt` with its arguments fixed, for signals of `n` samples."""

    def __init__(self, n: int, m: int | None = None, w: Any = None, a: Any = 1 + 0j) -> None:
        self.n = _as_points("n", n)
        self.m, self.a, self._ratio = _as_points("m", n if m is None else m), a, w
        self.w = np.exp(-2j * np.pi / self.m) if w is None else w

    def __call__(self, x: Any, *, axis: int = -1) -> Any:
        """Return the transform along `axis`."""
        if np.shape(x)[axis] != self.n:
            raise ValueError(f"this CZT defined for {self.n} samples got {np.shape(x)[axis]}")
        return self._transform(x, axis)

    def _transform(self, x: Any, axis: int) -> Any:
        return czt(x, self.m, self._ratio, self.a, axis=axis)

    def points(self) -> Any:
        """Return the points at which it is taken."""
        return czt_points(self.m, self._ratio, self.a)


class ZoomFFT(CZT):
    """`zoom_fft` with its arguments fixed, for signals of `n` samples."""

    def __init__(
        self, n: int, fn: Any, m: int | None = None, *, fs: Any = 2, endpoint: bool = False
    ) -> None:
        (band,), count = vectors(fn=fn), _as_points("m", n if m is None else m)
        if len(band) not in (1, 2):
            raise ValueError(f"fn must be a scalar or a 2-length sequence, got {len(band)} values")
        self.f1, self.f2 = band[0] * (len(band) - 1), band[-1]
        self.fs, self._endpoint, xp = fs, endpoint, namespace(band, fs)
        step = (self.f2 - self.f1) / max(count - endpoint, 1)
        super().__init__(
            n, count, xp.exp(-2j * np.pi * step / fs), xp.exp(2j * np.pi * self.f1 / fs)
        )

    def _transform(self, x: Any, axis: int) -> Any:
        return zoom_fft(
            x, [self.f1, self.f2], self.m, fs=self.fs, endpoint=self._endpoint, axis=axis
        )
