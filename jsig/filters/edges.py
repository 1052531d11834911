"""Checking the frequencies and levels of a specification."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.checks import require
from jsig._base.shapes import batch_shape
from jsig.signals.arguments import is_positive


def below_nyquist(frequency: Any, fs: Any) -> Any:
    """Return where `frequency` lies strictly between 0 and `fs / 2`."""
    return (frequency > 0) & (frequency < fs / 2) & (fs < np.inf)


def check_broadcast(**values: tuple[Any, int]) -> None:
    """Apply `batch_shape` to arguments from `as_array`, which may be Python scalars."""
    batch_shape(**{name: item for name, item in values.items() if jnp.ndim(item[0])})


def check_below_nyquist(name: str, frequency: Any, fs: Any, core: int = 0) -> None:
    """Refuse host frequencies outside (0, fs / 2). Their last `core` axes are not batch."""
    check_broadcast(**{name: (frequency, core), "fs": (fs, 0)})
    demand = f"{name} must lie strictly between 0 and the Nyquist frequency fs / 2"
    require(is_positive, demand, **{name: frequency})
    require(
        lambda f, fs: below_nyquist(f, fs.reshape(fs.shape + (1,) * core)),
        demand,
        **{name: frequency, "fs": fs},
    )


def half_angle(frequency: Array, fs: Array) -> tuple[Array, Array]:
    """Return the sine and cosine of `pi frequency / fs`, both to full relative precision.

    Their ratio is the analog frequency that the bilinear transform takes to `frequency`.
    """
    return jnp.sin(jnp.pi * (frequency / fs)), jnp.sin(jnp.pi * ((fs / 2 - frequency) / fs))
