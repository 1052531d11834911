"""Slepian's tapers: the orthogonal sequences with the most energy in a band, found by NumPy.

They are the lowest modes of the chain of springs in `windows.dpss`. The free chain's modes are the
discrete Legendre polynomials, and a few of those span the tapers, however long these are.
"""

import math

import numpy as np


def slepian_tapers(size: int, half_bandwidth: float, count: int) -> np.ndarray:
    """Return `(count, size)`, of unit energy. Even ones sum above 0, and odd ones start so."""
    degree = min(size, count + math.ceil(1.2 * math.pi * half_bandwidth) + 30)
    place, basis = np.arange(size) - (size - 1) / 2, np.empty((degree, size))
    basis[0] = size**-0.5
    for k in range(1, degree):
        following = place * basis[k - 1]
        for _ in range(2):  # the three-term recurrence alone is unstable at high degrees
            following -= basis[k % 2 : k : 2] @ following @ basis[k % 2 : k : 2]
            following = (following + (-1) ** k * following[::-1]) / 2
        basis[k] = following / np.linalg.norm(following)
    ground = basis * (math.sin(math.pi * half_bandwidth / size) * place)
    orders = np.arange(degree)
    energy = np.diag(orders * (orders + 1) / 2) + 2 * ground @ ground.T
    modes = np.linalg.eigh(energy)[1][:, :count].T
    tapers = modes @ basis
    first_lobe = (tapers**2 > max(1e-7, 1 / size) * 0.999).argmax(1)
    signs = np.where(orders[:count] % 2, tapers[orders[:count], first_lobe], modes[:, 0])
    return np.where(signs[:, None] < 0, -tapers, tapers)


def concentrations(tapers: np.ndarray, half_bandwidth: float) -> np.ndarray:
    """Return the share of each one's energy that lies in the band."""
    size = tapers.shape[-1]
    width, lags = 2 * half_bandwidth / size, np.arange(size)
    correlations = np.fft.irfft(abs(np.fft.rfft(tapers, 2 * size)) ** 2)[..., :size]
    return correlations @ (np.where(lags, 2, 1) * width * np.sinc(width * lags))
