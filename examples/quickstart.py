"""Run 4,096 filters over a recording in one call, then recover a hidden filter by gradient descent.

Usage: python examples/quickstart.py [WAV]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy import signal
from scipy.io import wavfile

import jsig
from jsig.__main__ import describe

FILTERS = 4096
LONGEST = 2**16  # samples; the bank's output then takes 1 GB


def load(path: str | None) -> tuple[float, np.ndarray]:
    """Return the sample rate and one channel, scaled to unit power."""
    if path is None:
        rate, t = 8000, np.arange(24000) / 8000
        x = np.sin(2 * np.pi * (100 + 600 * t) * t) + np.random.default_rng(0).normal(
            0, 0.3, t.size
        )
    else:
        try:
            rate, x = wavfile.read(path)
        except (OSError, ValueError, EOFError) as error:
            raise SystemExit(f"cannot read {path} as a WAV file: {error}") from None
        if x.ndim > 1 or len(x) > LONGEST:
            print(f"Using the first channel, and at most the first {LONGEST:,} samples.")
        x = np.float64(x[:LONGEST, 0] if x.ndim > 1 else x[:LONGEST])
    if len(x) < 100 or not x.std() > 0:
        raise SystemExit(f"{path} must hold at least 100 finite samples that are not silence")
    return rate, np.float32((x - x.mean()) / x.std())


def timed(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return the result, the time of the first call, which compiles, and that of the second."""
    seconds = []
    for _ in range(2):
        result, start = None, time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - start)
    return result, *seconds


def filter_bank(rate: float, x: np.ndarray) -> None:
    centres = np.geomspace(0.02, 0.9, FILTERS) * np.pi
    b = np.float32([0.02, 0, -0.02])
    a = np.float32([[1, -2 * 0.98 * np.cos(w), 0.98**2] for w in centres])
    y, first, warm = timed(lambda: jsig.lfilter(b, a, x))

    start = time.perf_counter()
    expected = np.array([signal.lfilter(b, row, x) for row in a[::32]])
    scipy = 32 * (time.perf_counter() - start)
    error = np.abs(y[::32] - expected).max() / np.abs(expected).max()
    loudest = centres[jnp.linalg.norm(y, axis=-1).argmax()] * rate / (2 * np.pi)
    print(f"\n{FILTERS:,} band-pass filters x {len(x):,} samples")
    print(f"  jsig        {warm * 1e3:.0f} ms (first call {first * 1e3:.0f} ms)")
    print(f"  SciPy loop  {scipy * 1e3:.0f} ms (from one filter in 32), difference {error:.1e}")
    print(f"  loudest     {loudest:.0f} Hz")


def recover(x: np.ndarray) -> None:
    hidden = jnp.array([0.2, -0.1, 0.3]), jnp.array([1.0, -1.1, 0.6])
    y, steps = jsig.lfilter(*hidden, x), 2000

    def show(title: str, first: float, warm: float, found: tuple[Array, Array]) -> None:
        print(f"\nA hidden filter, from its input and output: {title}")
        print(f"  time        {warm:.2f} s (first call {first:.2f} s)")
        for name, true, got in zip("ba", hidden, found, strict=True):
            values = np.float64(got).round(4)
            print(f"  {name}           {values}, error {jnp.abs(got - true).max():.1e}")

    def coefficients(params: dict[str, Array]) -> tuple[Array, Array]:
        return params["b"], jsig.stable_denominator(params["a"])

    def loss(params: dict[str, Array]) -> Array:
        return jnp.mean((jsig.lfilter(*coefficients(params), x) - y) ** 2)

    adam = optax.adam(optax.cosine_decay_schedule(0.03, steps))
    start = {"b": jnp.zeros(3), "a": jnp.zeros(2)}
    result, first, warm = timed(lambda: jsig.minimize(loss, start, adam, max_steps=steps))
    show(f"{int(result.steps):,} steps of Adam", first, warm, coefficients(result.params))

    fit, first, warm = timed(lambda: jsig.fit_io(x, y, order=2))
    found = fit.system.to_tf()
    show("fit_io, with no start and no learning rate", first, warm, (found.num, found.den))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("wav", nargs="?", help="a recording; by default a synthesised signal")
    rate, x = load(parser.parse_args().wav)
    print(describe())
    filter_bank(rate, x)
    recover(x)
