"""SciPy's functions for windows. Each takes the length `M`, and is symmetric unless `sym=False`.

The formulas are those of `jsig.get_window`.
"""

import operator
from typing import Any

import numpy as np

import jsig
from jsig._base.checks import check_choice
from jsig.scipy.signal._calls import like_scipy, run
from jsig.signals.slepian import concentrations, slepian_tapers

__all__ = [
    "barthann",
    "bartlett",
    "blackman",
    "blackmanharris",
    "bohman",
    "boxcar",
    "chebwin",
    "cosine",
    "dpss",
    "exponential",
    "flattop",
    "gaussian",
    "general_cosine",
    "general_gaussian",
    "general_hamming",
    "get_window",
    "hamming",
    "hann",
    "kaiser",
    "kaiser_bessel_derived",
    "lanczos",
    "nuttall",
    "parzen",
    "taylor",
    "triang",
    "tukey",
]


@like_scipy
def get_window(window: Any, Nx: int, fftbins: bool = True) -> Any:
    """Return a window by name, which is periodic if `fftbins`. See `jsig.get_window`."""
    if not isinstance(Nx, int | np.integer) or not isinstance(fftbins, bool | np.bool_):
        raise ValueError(f"Nx must be an integer and fftbins a bool, got {Nx!r} and {fftbins!r}")
    if isinstance(window, list):
        raise ValueError(f"window must be a name, a tuple or a number; got {window}")
    return jsig.get_window(window, Nx, bool(fftbins))


def _length(M: Any) -> int:
    if M % 1 or M < 0:
        raise ValueError(f"M must be a whole number, at least 0; got {M}")
    return int(M)


def _window(M: int, sym: bool, *window: Any) -> Any:
    return get_window(window, _length(M), not sym) if _length(M) else np.ones(0)


def barthann(M: int, sym: bool = True) -> Any:
    """Return a blend of the Bartlett and Hann windows."""
    return _window(M, sym, "barthann")


def bartlett(M: int, sym: bool = True) -> Any:
    """Return a triangle that ends on zeros."""
    return _window(M, sym, "bartlett")


def blackman(M: int, sym: bool = True) -> Any:
    """Return Blackman's sum of three cosines."""
    return _window(M, sym, "blackman")


def blackmanharris(M: int, sym: bool = True) -> Any:
    """Return the sum of four cosines whose side lobes are 92 dB down."""
    return _window(M, sym, "blackmanharris")


def bohman(M: int, sym: bool = True) -> Any:
    """Return the convolution of two half cosines."""
    return _window(M, sym, "bohman")


def boxcar(M: int, sym: bool = True) -> Any:
    """Return a rectangle."""
    return _window(M, sym, "boxcar")


def chebwin(M: int, at: Any, sym: bool = True) -> Any:
    """Return the narrowest window whose side lobes are all `at` dB down."""
    return _window(M, sym, "chebwin", at)


def cosine(M: int, sym: bool = True) -> Any:
    """Return half a period of a cosine."""
    return _window(M, sym, "cosine")


def flattop(M: int, sym: bool = True) -> Any:
    """Return the window that measures the amplitude of a tone between two bins."""
    return _window(M, sym, "flattop")


def gaussian(M: int, std: Any, sym: bool = True) -> Any:
    """Return a Gaussian with a deviation of `std` samples."""
    return _window(M, sym, "gaussian", std)


def general_cosine(M: int, a: Any, sym: bool = True) -> Any:
    """Return a sum of cosines about the middle, with the weights `a`."""
    return _window(M, sym, "general_cosine", a)


def general_gaussian(M: int, p: Any, sig: Any, sym: bool = True) -> Any:
    """Return `exp(-|n / sig|^(2 p) / 2)` about the middle."""
    return _window(M, sym, "general_gaussian", p, sig)


def general_hamming(M: int, alpha: Any, sym: bool = True) -> Any:
    """Return `alpha` plus `1 - alpha` times a cosine."""
    return _window(M, sym, "general_hamming", alpha)


def hamming(M: int, sym: bool = True) -> Any:
    """Return the raised cosine that cancels its first side lobe."""
    return _window(M, sym, "hamming")


def hann(M: int, sym: bool = True) -> Any:
    """Return the raised cosine that ends on zeros."""
    return _window(M, sym, "hann")


def kaiser(M: int, beta: Any, sym: bool = True) -> Any:
    """Return Kaiser's window, whose side lobes fall as `beta` rises."""
    return _window(M, sym, "kaiser", beta)


def nuttall(M: int, sym: bool = True) -> Any:
    """Return Nuttall's sum of four cosines."""
    return _window(M, sym, "nuttall")


def parzen(M: int, sym: bool = True) -> Any:
    """Return a cubic B-spline."""
    return _window(M, sym, "parzen")


def triang(M: int, sym: bool = True) -> Any:
    """Return a triangle that does not reach zero."""
    return _window(M, sym, "triang")


def exponential(M: int, center: Any = None, tau: Any = 1.0, sym: bool = True) -> Any:
    """Return a window that decays by `tau` samples from the middle, or else from `center`."""
    return _window(M, sym, "exponential", center, tau)


def kaiser_bessel_derived(M: int, beta: Any, *, sym: bool = True) -> Any:
    """Return the window of even length whose two halves' squares add up to 1."""
    return _window(M, sym, "kaiser_bessel_derived", beta)


def lanczos(M: int, *, sym: bool = True) -> Any:
    """Return the main lobe of a sinc."""
    return _window(M, sym, "lanczos")


def taylor(M: int, nbar: int = 4, sll: Any = 30, norm: bool = True, sym: bool = True) -> Any:
    """Return Taylor's window, with `nbar` side lobes near `-sll` dB, and a top of 1 if `norm`."""
    return _window(M, sym, "taylor", nbar, sll, norm)


def tukey(M: int, alpha: Any = 0.5, sym: bool = True) -> Any:
    """Return a flat window, of which the share `alpha` is tapered by cosines."""
    return _window(M, sym, "tukey", alpha)


def dpss(
    M: int,
    NW: Any,
    Kmax: int | None = None,
    sym: bool = True,
    norm: Any = None,
    return_ratios: bool = False,
) -> Any:
    """Return the window with the most energy within `NW` bins of 0, or the best `Kmax` tapers.

    `norm` is 2 for unit energy, the default with `Kmax`; or "approximate" or "subsample" for a top
    of about 1. With `return_ratios`, the shares of their energy in that band follow. `NW` may be
    traced only for the default window.
    """
    norm = ("approximate" if Kmax is None else 2) if norm is None else norm
    if norm != 2:
        check_choice("norm, if not 2,", norm, ("approximate", "subsample"))
    if not return_ratios and (_length(M) < 2 or (Kmax is None and norm == "approximate")):
        return _window(M, sym, "dpss", NW)
    count, size = 1 if Kmax is None else operator.index(Kmax), _length(M) + (not sym)
    if M < 2:
        return np.ones(M), 1.0 if Kmax is None else np.ones(1)
    if not (0 < count <= M and 0 < NW < M / 2):
        raise ValueError(
            f"Kmax must be from 1 to M, and NW between 0 and M / 2; got {Kmax} and {NW}"
        )
    tapers = slepian_tapers(size, float(NW), count)
    ratios = concentrations(tapers, float(NW))
    if norm != 2:
        tapers /= tapers.max()
    if norm != 2 and size % 2 == 0:  # the top lies between two samples
        middle = run(jsig.resample, tapers[0], 2 * size)[size - 1]
        tapers /= middle if norm == "subsample" else 1 + NW / size**2
    tapers, ratios = (tapers[0, :M], ratios[0]) if Kmax is None else (tapers[:, :M], ratios)
    return (tapers, ratios) if return_ratios else tapers
