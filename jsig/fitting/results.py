"""What the fits return: frozen pytrees whose arrays all have the batch axes first."""

import dataclasses

import jax
from jax import Array

from jsig.systems.models import System


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A fitted system. A member that could not be fitted has NaN for its system and its loss.

    Attributes:
        system: The best stable system found.
        loss: The weighted mean of its squared errors, in the units of the data.
        converged: Whether the descent ended at a minimum, and not at `max_steps` or by failing.
        steps: The steps of the descent that found the system.
        history: Its loss before each step and after the last, `(..., max_steps + 1)`, then NaN.
    """

    system: System
    loss: Array
    converged: Array
    steps: Array
    history: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class IOFit(Fit):
    """A `Fit` to an input and an output.

    Attributes:
        initial_state: The state of `system` at the first sample, `(..., order)`.
    """

    initial_state: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class EqualizerFit(Fit):
    """A `Fit` with one section for each band: low shelf, peaks by frequency, high shelf.

    Attributes:
        frequency: The centre of each band, `(..., bands)`, in the units of `fs`.
        gain_db: Its gain.
        q: Its quality factor.
    """

    frequency: Array
    gain_db: Array
    q: Array
