"""Biquads whose coefficients change each sample."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jsig
from benchmarks.measure import compare, report, run_jax, run_philtorch

COUNT, LENGTH = 256, 16384


def swept_low_passes() -> np.ndarray:
    """Return one section for each signal, `(COUNT, 1, 6, LENGTH)`, each with its own sweep."""
    phase = np.outer(np.linspace(1, 9, COUNT), np.linspace(0, 6, LENGTH)).astype("float32")
    w = 0.6 + 0.4 * np.sin(phase)
    cosine, damping = np.cos(w), np.sin(w) / 4
    edge = (1 - cosine) / 2
    return np.stack([edge, 2 * edge, edge, 1 + damping, -2 * cosine, 1 - damping], 1)[:, None]


def plain_biquad(sos: Array, x: Array) -> Array:
    """What a user would write by hand."""

    def step(past: tuple[Array, ...], sample: tuple[Array, Array]) -> tuple[Any, Array]:
        (x1, x2, y1, y2), ((b0, b1, b2, a0, a1, a2), x) = past, sample
        y = (b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2) / a0
        return (x, x1, y, y1), y

    return jax.lax.scan(step, (jnp.float32(0),) * 4, (sos[0].T, x))[1]


def power_gradient(run: Callable[..., Array]) -> Callable[..., Any]:
    return jax.grad(lambda sos, x: jnp.mean(run(sos, x) ** 2))


def main() -> None:
    x = np.random.default_rng(0).standard_normal((COUNT, LENGTH), dtype="float32")
    args = swept_low_passes(), x
    ours = report("sosfilt_varying, 256 biquads x 16,384", run_jax(jsig.sosfilt_varying, *args))
    compare(ours, "vmapped scan", run_jax(jax.vmap(plain_biquad), *args))
    compare(ours, "philtorch", run_philtorch("varying_biquad", *args))
    reading = run_jax(lambda sos, x: sum((sos[:, 0, k] for k in range(6)), x), *args)
    compare(ours, "adding up the same arrays", reading, tolerance=None)

    title = "gradient of mean(y^2) in every coefficient"
    ours = report(title, run_jax(power_gradient(jsig.sosfilt_varying), *args))
    scan = run_jax(power_gradient(jax.vmap(plain_biquad)), *args)
    compare(ours, "autodiff of a vmapped scan", scan)
    compare(ours, "philtorch", run_philtorch("varying_biquad_gradient", *args))


if __name__ == "__main__":
    main()
