"""SciPy's class for the short-time Fourier transform, on jsig's frames.

Slice `p` has the middle of the window, `m_num // 2`, on sample `p hop`. The window is concrete, and
is held by NumPy. The signals and the spectra may be traced.
"""

import math
import types
from typing import Any, Self

import numpy as np

import jsig
from jsig._base.checks import check_choice, static_int
from jsig._base.shapes import axis_from_end
from jsig._kernels.direct import moved
from jsig._numerics.fft import multiplicity
from jsig.scipy.signal._calls import floats, like_scipy, namespace, run
from jsig.scipy.signal._spectra import overlap_sums
from jsig.spectral.frames import Frames, Framing
from jsig.spectral.segments import Segments, evaluate, trend_terms
from jsig.spectral.short_time import extended, overlap_added

_MODES = "twosided", "centered", "onesided", "onesided2X"


def _as_window(name: str, values: Any, like: np.ndarray | None = None) -> np.ndarray:
    window = np.array(values)
    if window.ndim != 1 or not window.size or (like is not None and window.shape != like.shape):
        wanted = "one axis" if like is None else f"the shape of win, {like.shape}"
        raise ValueError(f"{name} must have {wanted}, and not be empty; got shape {window.shape}")
    if not np.isfinite(window).all():
        raise ValueError(f"{name} must have finite entries")
    return window if window.dtype.kind in "fc" else window.astype(float)


def _as_hop(hop: Any, most: float = math.inf) -> int:
    if not isinstance(hop, int | np.integer) or not 1 <= hop <= most:
        raise ValueError(f"hop must be an integer from 1 to {most}, got {hop}")
    return int(hop)


def _repeated_sums(values: np.ndarray, hop: int) -> np.ndarray:
    """Return `overlap_sums` at each place of the window."""
    return np.resize(overlap_sums(values, hop), len(values))


def _coverage(win: np.ndarray, hop: int) -> np.ndarray:
    sums = _repeated_sums(abs(win) ** 2, hop)
    if hop > len(win) or not (sums > np.finfo(sums.dtype).resolution * sums.max()).all():
        raise ValueError(
            f"with a hop of {hop} the window misses samples, so the STFT is not invertible"
        )
    return sums


def closest_STFT_dual_window(
    win: Any, hop: int, desired_dual: Any = None, *, scaled: bool = True
) -> tuple[np.ndarray, Any]:
    """Return the dual of `win` that is nearest to `alpha desired_dual`, and `alpha`.

    That is the best one if `scaled`, and else 1. By default a rectangle is desired.
    """
    win = _as_window("win", win)
    desired = _as_window(
        "desired_dual", np.ones(len(win)) if desired_dual is None else desired_dual, win
    )
    canonical = win / _coverage(win, _as_hop(hop, len(win)))
    # Duals differ from the canonical one by what is orthogonal to `win` at each place in a hop.
    along = _repeated_sums(win.conj() * desired, hop) * canonical
    alpha: Any = 1.0
    if scaled:
        overlap, size = np.vdot(along, canonical), np.vdot(along, along).real
        if (
            not abs(overlap) > 0
            or size <= np.finfo(size).resolution * np.vdot(desired, desired).real
        ):
            raise ValueError(
                "desired_dual is orthogonal to win, so no scale fits; use scaled=False"
            )
        alpha = overlap / size
    return canonical + alpha * (desired - along), alpha


class ShortTimeFFT:
    """A short-time Fourier transform with a window `win`, which moves by `hop` samples.

    Args:
        win: The window's values.
        hop: The samples from one slice to the next.
        fs: Sampling rate.
        fft_mode: "twosided", "centered", "onesided", or "onesided2X", which doubles the pairs.
        mfft: The size of each DFT; by default that of the window.
        dual_win: The window of the inverse; by default the one of least energy.
        scale_to: "magnitude" or "psd", to scale the windows for spectra of that kind.
        phase_shift: The sample, from the window's middle, at which phases are taken; `None` for
            its first.
    """

    __class_getitem__: Any = classmethod(types.GenericAlias)

    def __init__(
        self,
        win: Any,
        hop: int,
        fs: float,
        *,
        fft_mode: str = "onesided",
        mfft: int | None = None,
        dual_win: Any = None,
        scale_to: str | None = None,
        phase_shift: int | None = 0,
    ) -> None:
        self._set_windows(_as_window("win", win), None)
        if dual_win is not None:
            self._set_windows(self.win, _as_window("dual_win", dual_win, self.win))
        self._hop, self._scaling = _as_hop(hop), None
        self.fs, self.mfft = fs, self.m_num if mfft is None else mfft
        if scale_to is not None:
            self.scale_to(scale_to)
        self.fft_mode, self.phase_shift = fft_mode, phase_shift

    @classmethod
    def from_dual(cls, dual_win: Any, hop: int, fs: float, **options: Any) -> Self:
        """Make one from the window of its inverse. The keywords are the class's."""
        dual = _as_window("dual_win", dual_win)
        return cls(dual / _coverage(dual, _as_hop(hop)), hop, fs, dual_win=dual, **options)

    @classmethod
    def from_window(
        cls,
        win_param: Any,
        fs: float,
        nperseg: int,
        noverlap: int,
        *,
        symmetric_win: bool = False,
        **options: Any,
    ) -> Self:
        """Make one from a window's name, as for `get_window`, and the class's keywords."""
        win = run(jsig.get_window, win_param, nperseg, not symmetric_win)
        return cls(win, nperseg - noverlap, fs, **options)

    @classmethod
    def from_win_equals_dual(
        cls, desired_win: Any, hop: int, fs: float, *, scale_to: str | None = None, **options: Any
    ) -> Self:
        """Make one whose window is its own dual, and nearest to `desired_win`.

        `scale_to` may also be "unitary", which keeps a signal's energy in a two-sided transform.
        """
        win = _as_window("desired_win", desired_win)
        win = win / np.sqrt(_coverage(win, _as_hop(hop, len(win))))
        is_unitary = scale_to == "unitary"
        made = cls(win, hop, fs, dual_win=win, scale_to=None if is_unitary else scale_to, **options)
        if is_unitary:
            made._rescale(made.mfft**-0.5, "unitary")
        return made

    # The settings.

    def _set_windows(self, win: np.ndarray, dual: np.ndarray | None) -> None:
        for window in (win, win if dual is None else dual):
            window.setflags(write=False)
        self._win, self._dual = win, dual

    @property
    def win(self) -> np.ndarray:
        """The window."""
        return self._win

    @property
    def dual_win(self) -> np.ndarray:
        """The window of the inverse."""
        if self._dual is None:
            self._set_windows(self.win, self.win / _coverage(self.win, self.hop))
        assert self._dual is not None
        return self._dual

    @property
    def invertible(self) -> bool:
        """Whether there is such a window."""
        try:
            return self.dual_win.size > 0
        except ValueError:
            return False

    @property
    def hop(self) -> int:
        """The samples from one slice to the next."""
        return self._hop

    @property
    def scaling(self) -> str | None:
        """What the windows were last scaled for."""
        return self._scaling

    @property
    def T(self) -> float:
        """The sample period."""
        return 1 / self.fs

    @T.setter
    def T(self, period: float) -> None:
        if not period > 0:
            raise ValueError(f"T must be positive, got {period}")
        self.fs = 1 / period

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "fs" and not value > 0:
            raise ValueError(f"fs must be positive, got {value}")
        if name == "mfft":
            value = static_int("mfft", value, self.m_num)
        if name == "fft_mode":
            check_choice("fft_mode", value, _MODES)
            if value.startswith("onesided") and np.iscomplexobj(self.win):
                raise ValueError(f"a complex window needs both sides, got fft_mode {value!r}")
            if value == "onesided2X" and self.scaling is None:
                raise ValueError("fft_mode 'onesided2X' needs a scaling; call scale_to first")
        if name == "phase_shift" and value not in (None, *range(1 - self.mfft, self.mfft)):
            raise ValueError(f"phase_shift must be an integer smaller than mfft, got {value}")
        super().__setattr__(name, value)

    @property
    def fac_magnitude(self) -> float:
        """The factor that would make the spectra amplitudes."""
        return 1 if self.scaling == "magnitude" else 1 / abs(self.win.sum())

    @property
    def fac_psd(self) -> float:
        """The factor that would make their squares a density."""
        return 1 if self.scaling == "psd" else 1 / math.sqrt((abs(self.win) ** 2).sum() * self.fs)

    def scale_to(self, scaling: str) -> None:
        """Scale the windows for "magnitude" or "psd"."""
        check_choice("scaling", scaling, ("magnitude", "psd"))
        self._rescale(self.fac_psd if scaling == "psd" else self.fac_magnitude, scaling)

    def _rescale(self, factor: float, scaling: Any) -> None:
        self._set_windows(self.win * factor, None if self._dual is None else self._dual / factor)
        self._scaling = scaling

    # Where the slices lie.

    @property
    def m_num(self) -> int:
        """The length of the window."""
        return len(self.win)

    @property
    def m_num_mid(self) -> int:
        """The index of its middle."""
        return self.m_num // 2

    def _support(self) -> tuple[int, int]:
        """Return the window's first and last samples that are not zero, counted from its middle."""
        places = np.flatnonzero(self.win) if self.win.any() else [0, self.m_num - 1]
        return int(places[0]) - self.m_num_mid, int(places[-1]) - self.m_num_mid

    def _start(self, p: int) -> int:
        return p * self.hop - self.m_num_mid

    def _check_length(self, n: int) -> None:
        if n < self.m_num - self.m_num_mid:
            raise ValueError(
                f"a signal must have half of the window's {self.m_num} samples, got {n}"
            )

    @property
    def p_min(self) -> int:
        """The first slice that touches a signal."""
        return min(0, -(self._support()[1] // self.hop))

    @property
    def k_min(self) -> int:
        """The sample at which it begins."""
        return self._start(self.p_min)

    def p_max(self, n: int) -> int:
        """Return the slice after the last that touches `n` samples."""
        self._check_length(n)
        return max(n, n - 1 - self._support()[0]) // self.hop + 1

    def k_max(self, n: int) -> int:
        """Return the sample after the end of that last one."""
        return self._start(self.p_max(n) - 1) + self.m_num

    def p_num(self, n: int) -> int:
        """Return the number of slices for `n` samples."""
        return self.p_max(n) - self.p_min

    @property
    def lower_border_end(self) -> tuple[int, int]:
        """The first sample, and the first slice, past the reach of the padding before."""
        first = self._support()[0]
        if first > self.hop:
            return 0, 0
        p = max(1, -(first // self.hop))
        return first + (p - 1) * self.hop + self.m_num, p

    def upper_border_begin(self, n: int) -> tuple[int, int]:
        """Return the first sample, and the first slice, reached by padding after `n` samples."""
        self._check_length(n)
        p = min(n // self.hop + 1, (n - 1 - self._support()[1]) // self.hop) + 1
        return (self._start(p), p) if p > 0 else (0, 0)

    def p_range(self, n: int, p0: int | None = None, p1: int | None = None) -> tuple[int, int]:
        """Return `p0` and `p1`, checked, with `p_min` and `p_max(n)` for those left out."""
        first, end = self.p_min if p0 is None else p0, self.p_max(n) if p1 is None else p1
        if not self.p_min <= first < end <= self.p_max(n):
            raise ValueError(
                f"p0 < p1 must lie in [{self.p_min}, {self.p_max(n)}], got {p0} and {p1}"
            )
        return first, end

    def nearest_k_p(self, k: int, left: bool = True) -> int:
        """Return the nearest middle of a slice, to the left of sample `k` or to its right."""
        return k - k % self.hop if left else k + -k % self.hop

    @property
    def delta_t(self) -> float:
        """The time from one slice to the next."""
        return self.T * self.hop

    def t(self, n: int, p0: int | None = None, p1: int | None = None, k_offset: int = 0) -> Any:
        """Return the times of the slices of `n` samples."""
        if not isinstance(n, int | np.integer) or n < 1:
            raise ValueError(f"n must be a positive integer, got {n}")
        return np.arange(*self.p_range(n, p0, p1)) * self.delta_t + k_offset * self.T

    @property
    def onesided_fft(self) -> bool:
        """Whether the negative frequencies are left out."""
        return self.fft_mode.startswith("onesided")

    @property
    def f_pts(self) -> int:
        """The number of frequencies."""
        return self.mfft // 2 + 1 if self.onesided_fft else self.mfft

    @property
    def delta_f(self) -> float:
        """The distance between them."""
        return self.fs / self.mfft

    def _bins(self) -> np.ndarray:
        k = np.arange(self.f_pts) - (0 if self.onesided_fft else self.mfft // 2)
        return np.fft.ifftshift(k) if self.fft_mode == "twosided" else k

    @property
    def f(self) -> np.ndarray:
        """The frequencies."""
        return self._bins() * self.delta_f

    def extent(self, n: int, axes_seq: str = "tf", center_bins: bool = False) -> tuple[float, ...]:
        """Return the ranges of time and of frequency, in the order `axes_seq`, for `imshow`."""
        check_choice("axes_seq", axes_seq, ("tf", "ft"))
        if self.fft_mode == "twosided":
            raise ValueError("the frequencies of fft_mode 'twosided' do not rise; use 'centered'")
        shift, bins = center_bins / 2, self._bins()
        times = [self.delta_t * (p - shift) for p in (self.p_min, self.p_max(n))]
        band = [self.delta_f * (k - shift) for k in (int(bins[0]), int(bins[-1]) + 1)]
        return (*times, *band) if axes_seq == "tf" else (*band, *times)

    # The transforms.

    def _factors(self) -> np.ndarray:
        """Return what turns the plain DFT of each frame into a slice, in the order of `f`."""
        origin = 0 if self.phase_shift is None else (self.phase_shift + self.m_num_mid) % self.m_num
        factors = np.exp(2j * np.pi * (self._bins() * origin % self.mfft) / self.mfft)
        if self.fft_mode == "onesided2X":
            factors *= multiplicity(self._bins(), self.mfft) ** (
                0.5 if self.scaling == "psd" else 1
            )
        return factors[:, None]

    def stft(
        self,
        x: Any,
        p0: int | None = None,
        p1: int | None = None,
        *,
        k_offset: int = 0,
        padding: str = "zeros",
        axis: int = -1,
    ) -> Any:
        """Return slices `p0` to `p1`, with the frequencies along `axis` and the slices last.

        Slice 0 lies on sample `k_offset`. `padding` is "zeros", "edge", "even" or "odd".
        """
        return self.stft_detrend(x, None, p0, p1, k_offset=k_offset, padding=padding, axis=axis)

    @like_scipy
    def stft_detrend(
        self,
        x: Any,
        detr: Any,
        p0: int | None = None,
        p1: int | None = None,
        *,
        k_offset: int = 0,
        padding: str = "zeros",
        axis: int = -1,
    ) -> Any:
        """Return the same, with "constant" or "linear" trends removed, or what a function does."""
        check_choice("padding", padding, ("zeros", "edge", "even", "odd"))
        (x,) = floats(x=x)
        if self.onesided_fft and np.iscomplexobj(x):
            raise ValueError(f"a complex signal needs both sides, got fft_mode {self.fft_mode!r}")
        axis = axis_from_end("x", x, axis)
        x, (first, end) = moved(x, axis, -1), self.p_range(x.shape[axis], p0, p1)
        framing = Framing(
            self._start(first) + k_offset, self.hop, end - first, self.mfft, trend_terms(detr)
        )
        if padding != "zeros":
            margin = max(
                0, -framing.start, self._start(end - 1) + k_offset + self.m_num - x.shape[-1]
            )
            x = extended(x, margin, "constant" if padding == "edge" else padding)
            framing = framing._replace(start=framing.start + margin)
        segments = Segments(self.win.conj(), self.m_num, self.hop, self.mfft)
        options: Any = {"whole": not self.onesided_fft, "axis": -1, "detrend": detr}
        (S,) = run(evaluate, _plain_spectra, {"x": x}, 1.0, segments, framing, **options)
        S = namespace(S).fft.fftshift(S, -2) if self.fft_mode == "centered" else S
        return moved(S * self._factors().astype(S.dtype), -2, axis - 1)

    def spectrogram(self, x: Any, y: Any = None, *, detr: Any = None, **options: Any) -> Any:
        """Return `|X|^2`, or `X conj(Y)` for two signals. Other keywords are as for `stft`."""
        X = self.stft_detrend(x, detr, **options)
        return (
            X.real**2 + X.imag**2 if y is None else X * self.stft_detrend(y, detr, **options).conj()
        )

    @like_scipy
    def istft(
        self, S: Any, k0: int = 0, k1: int | None = None, *, f_axis: int = -2, t_axis: int = -1
    ) -> Any:
        """Return samples `k0` to `k1` of the signal whose slices from `p_min` on are `S`."""
        (S,) = floats(S=S, least=2)
        bins_at, slices_at = (axis_from_end("S", S, axis) for axis in (f_axis, t_axis))
        fewest, count = self.p_num(self.m_num - self.m_num_mid), S.shape[slices_at]
        if bins_at == slices_at or S.shape[bins_at] != self.f_pts or count < fewest:
            wanted = f"{self.f_pts} frequencies on f_axis, and at least {fewest} slices on t_axis"
            raise ValueError(f"S must have {wanted}; got shape {S.shape}")
        last = self._start(self.p_min + count - 1) + self.m_num
        end = last if k1 is None else k1
        if not self.k_min <= k0 < end <= last:
            raise ValueError(f"k0 < k1 must lie in [{self.k_min}, {last}], got {k0} and {k1}")
        xp = namespace(S)
        S = xp.moveaxis(S, (bins_at, slices_at), (-2, -1))
        S = S / self._factors().astype(np.result_type(S.dtype, np.complex64))
        S = xp.fft.ifftshift(S, -2) if self.fft_mode == "centered" else S
        framing = Framing(self.k_min - k0, self.hop, count, self.mfft)
        x = run(overlap_added, S, self.dual_win, framing, end - k0, not self.onesided_fft)
        return moved(x, -1, S.ndim + (bins_at if bins_at < -1 else slices_at))


def _plain_spectra(frames: Frames, _: Any, x: Any) -> tuple[Any]:
    return (frames.spectra(x),)
