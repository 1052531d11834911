"""Pairs from which to start fitting a sampled record."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._core import linalg
from jsig._numerics.fft import irfft, rfft
from jsig.fitting.normal_form import Pair, largest_radius


def neutral_pairs(order: int, outputs: int, length: int, dtype: DTypeLike) -> Pair:
    """Return three pairs that know nothing of the data: fast, of all time scales, and slow."""
    rates = np.geomspace(2, min(1, 8 / length), order)
    choices = np.zeros(order), np.exp(-rates), np.full(order, np.exp(-(length**-0.5)))
    # An arbitrary rotation, so that no state belongs to one output alone.
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((outputs, outputs))).Q
    chains = np.stack([_chain(poles, outputs) for poles in choices])
    return Pair(
        jnp.asarray(chains[:, :order], dtype), jnp.asarray(mixing @ chains[:, order:], dtype)
    )


def _chain(poles: np.ndarray, outputs: int) -> np.ndarray:
    """Return `[A; C]` of first-order all-pass sections, which take turns at the outputs."""
    order = len(poles)
    chain = np.eye(order + outputs, order)
    for k, pole in enumerate(poles):
        rows, rest = [k, order + k % outputs], np.sqrt(1 - pole**2)
        chain[rows] = np.array([[pole, -rest], [rest, pole]]) @ chain[rows]
    return chain


def hankel_pair(markov: Array, order: int) -> Pair:
    """Return the pair of the leading singular vectors of the Hankel matrix (Kung's method).

    `markov` is `(inputs, outputs, time)`, and is continued by zeros, which makes `A` stable. The
    matrix is never formed: subspace iteration needs only products with it, which are correlations.
    """
    inputs, outputs, length = markov.shape
    size = 1 << (2 * length - 1).bit_length()
    width = min(2 * order + 8, min(inputs, outputs) * length)
    spectrum = rfft(markov, size)

    def times(spectrum: Array, vectors: Array) -> Array:
        given = rfft(vectors.T.reshape(width, -1, 1, length), size)
        product = irfft((spectrum * given.conj()).sum(1), size)[..., :length]
        return product.reshape(width, -1).T

    def sweep(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        right = linalg.qr(times(spectrum.swapaxes(0, 1), factors[0]))[0]
        return linalg.qr(times(spectrum, right))

    guess = jnp.sin(jnp.arange(outputs * length * width, dtype=markov.dtype) ** 2 % 1009)
    start = guess.reshape(-1, width), jnp.zeros((width, width), markov.dtype)
    left, core = loops.fori_loop(0, 3, sweep, start)
    leading = left @ linalg.hermitian_eigenvectors(core @ core.T)[:, -order:]
    free = leading.reshape(outputs, length, order)
    A = jnp.einsum("oti,otj->ij", free[:, :-1], free[:, 1:])
    return Pair(largest_radius(A) * A, free[:, 0])
