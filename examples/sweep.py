"""Simulate a million systems in chunks, and keep only summary figures.

Usage: python examples/sweep.py [--systems N]. Needs the `progress` extra.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

import jsig

CHUNK = 8192
TIMES = np.linspace(0, 20, 1000, dtype="float32")
LIMIT = 0.2  # the overshoot that a part may have


@jax.jit
def overshoots(chunk: Array) -> Array:
    """Draw series RLC circuits whose parts are off by 10%, and return their step overshoots."""
    R, L, C = 1 + 0.1 * jax.random.normal(jax.random.key(chunk), (3, CHUNK))
    circuits = jsig.tf([1.0], jnp.stack([L * C, R * C, jnp.ones(CHUNK)], -1))
    return jsig.step_response(circuits, TIMES).max(-1) - 1


def main(systems: int) -> None:
    total, worst, failed = 0.0, 0.0, 0
    with tqdm(total=systems, unit="system", unit_scale=True) as progress:
        for chunk, first in enumerate(range(0, systems, CHUNK)):
            # Every chunk has one shape, so there is one program. The last is cut afterwards.
            values = np.asarray(overshoots(chunk))[: systems - first]
            total, worst = total + float(values.sum()), max(worst, values.max())
            failed += int(np.sum(values > LIMIT))
            progress.update(len(values))
    print(f"overshoot: mean {total / systems:.4f}, worst {worst:.4f}")
    print(f"{failed:,} of {systems:,} circuits overshoot by more than {LIMIT:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--systems", type=int, default=10**6)
    main(parser.parse_args().systems)
