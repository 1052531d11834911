"""Filter a signal far larger than memory, by carrying the state from chunk to chunk.

Usage: python examples/stream.py [--samples N]. Needs the `progress` extra.
"""

import argparse
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import signal
from tqdm import tqdm

import jsig

CHUNK = 2**21
# Stands in for a file or a sensor: tones of amplitude 1, each with a whole period in samples.
PERIODS = np.array([50, 23, 7])
SECTIONS = signal.ellip(8, 0.5, 80, 0.1, output="sos").astype("float32")


def read(first: Array, size: int) -> Array:
    cycle = np.sin(2 * np.pi * np.arange(PERIODS.prod())[:, None] / PERIODS).sum(-1)
    return jnp.asarray(cycle, "float32")[(first + jnp.arange(size)) % len(cycle)]


@functools.partial(jax.jit, static_argnames="size")
def process(state: Array, first: Array, size: int) -> tuple[Array, Array]:
    y, state = jsig.sosfilt(SECTIONS, read(first, size), zi=state)
    return state, jnp.sum(y**2)


def main(samples: int) -> None:
    state, energy = jnp.zeros((len(SECTIONS), 2), "float32"), 0.0
    with tqdm(total=samples, unit="sample", unit_scale=True) as progress:
        for first in range(0, samples, CHUNK):
            size = min(CHUNK, samples - first)
            state, part = process(state, first % int(PERIODS.prod()), size)
            energy += float(part)  # waits, so that chunks cannot pile up in memory
            progress.update(size)
    gains = np.abs(signal.freqz_sos(SECTIONS, 2 * np.pi / PERIODS)[1])
    print(f"output power {energy / samples:.4f}, in theory {np.sum(gains**2) / 2:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=10**9)
    main(parser.parse_args().samples)
