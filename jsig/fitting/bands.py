"""The least-squares problem of a parametric equaliser, for one member of a batch.

A setting is `(3, bands)`: the logarithm of `tan(pi frequency / fs)`, the gain in nepers, and the
logarithm of Q. With shelves, they are the first band and the last.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._linalg.least_squares import triangular
from jsig.optimization.levenberg_marquardt import Descent, Linearized, best_of, levenberg_marquardt

_ROUNDS, _CANDIDATES, _TRIAL_STEPS = 8, 16, 25


@dataclasses.dataclass(frozen=True)
class Curve:
    """A gain in nepers at `x = tan(pi frequency / fs)`, and bounds on a setting."""

    x: Array
    target: Array
    root_weights: Array
    lower: Array
    upper: Array
    shelves: bool

    def gains(self, setting: Array) -> tuple[Array, Array]:
        """Return the gain of each band, `(bands, points)`, and its derivatives in the setting.

        Every band is a ratio of two resonances. A peak's differ in damping, a shelf's in frequency.
        """
        side = np.zeros((setting.shape[1], 1), self.x.dtype)
        side[[0, -1], 0] = (1, -1) if self.shelves else (0, 0)
        shift, widen = side / 4, (1 - abs(side)) / 2
        centre, gain, log_q = setting[..., None]

        def resonance(sign: int) -> tuple[Array, Array, Array]:
            """Return `|1 - r^2 + j r / Q|^2 / r^2`, and the slopes of half its logarithm."""
            r = self.x * jnp.exp(-centre - sign * shift * gain)
            width, below, above = jnp.exp(2 * (sign * widen * gain - log_q)), 1 / r - r, 1 / r + r
            power = below**2 + width
            return power, below * above / power, width / power

        (top, top_centre, top_width), (bottom, bottom_centre, bottom_width) = map(
            resonance, (1, -1)
        )
        by_gain = shift * (top_centre + bottom_centre) + widen * (top_width + bottom_width)
        slopes = top_centre - bottom_centre, by_gain + abs(side) / 2, bottom_width - top_width
        return (jnp.log(top / bottom) + abs(side) * gain) / 2, jnp.stack(slopes)

    def _linearize(self, setting: Array, _: Array) -> Linearized:
        gains, slopes = self.gains(setting)
        residual = self.root_weights * (self.target - gains.sum(0))
        slopes = self.root_weights * slopes
        pull = slopes @ residual
        held = ((setting <= self.lower) & (pull < 0)) | ((setting >= self.upper) & (pull > 0))
        slopes = jnp.where(held[..., None], 0, slopes).reshape(setting.size, -1)
        eps = float(jnp.finfo(residual.dtype).eps)
        rounding = (2 * eps) ** 2 * jnp.sum(self.root_weights**2 * (1 + self.target**2))
        factor = triangular(jnp.concatenate([slopes, residual[None]]))
        return Linearized(residual @ residual, factor, rounding)

    def _confine(self, setting: Array) -> Array:
        return jnp.clip(setting, self.lower, self.upper)

    def descend(
        self, start: Array, max_steps: int, skip: Array, stop_after: Array | None = None
    ) -> Descent:
        """Minimise the error from `start`, within the bounds."""
        return levenberg_marquardt(
            self._linearize,
            lambda setting, step: self._confine(setting + jnp.clip(step, -1, 1).reshape(3, -1)),
            self._confine(start),
            max_steps,
            2 * start.size * self.x.nbytes,
            damping=0.1,
            skip=skip,
            stop_after=stop_after,
        )

    def search(self, max_steps: int, skip: Array) -> Descent:
        """Return the best of many short descents, continued to its end.

        The first round's starts spread the bands at random. In each later round they are the best
        setting so far, as it is and with one band moved to where much error remains.
        """
        bands, dtype = self.lower.shape[1], self.x.dtype
        rng, which = np.random.default_rng(0), np.arange(_CANDIDATES)
        places = (np.arange(bands) + rng.random((_CANDIDATES, bands))) / bands
        centres = self._place(self.root_weights**2, jnp.asarray(places, dtype))
        log_q = np.zeros(bands, dtype)
        log_q[[0, -1]] = -0.35 if self.shelves else 0
        first = jnp.stack(jnp.broadcast_arrays(centres, jnp.zeros((), dtype), log_q), 1)

        def play(starts: Array, given: tuple[Array, ...]) -> tuple[Array, Descent]:
            last, moved, place, sharpness = given
            limit = jnp.where(last, max_steps, jnp.minimum(max_steps, _TRIAL_STEPS))
            idle = skip | (last & (which > 0))
            best = best_of(
                jax.vmap(lambda s, i: self.descend(s, max_steps, i, limit))(starts, idle)
            )
            error = self.target - self.gains(best.point)[0].sum(0)
            centre = self._place((self.root_weights * error) ** 2, place)
            fresh = jnp.stack([centre, jnp.zeros_like(centre), sharpness], 1)
            return jnp.where(moved[:, None], fresh[..., None], best.point), best

        rounds = _ROUNDS + 1, _CANDIDATES
        turns = np.arange(np.prod(rounds)).reshape(rounds) - np.arange(rounds[0])[:, None]
        moved = (turns[..., None] % bands == np.arange(bands)) & (which > 0)[:, None]
        chance = rng.random(rounds).astype(dtype), rng.uniform(-0.5, 1.5, rounds).astype(dtype)
        _, runs = loops.scan(play, first, (np.arange(rounds[0]) == _ROUNDS, moved, *chance))
        return best_of(runs)  # the round that found the minimum, not one that only confirmed it

    def _place(self, mass: Array, shares: Array) -> Array:
        """Return the centres below which `shares` of the mass lies. `x` ascends."""
        total = jnp.cumsum(mass)
        index = (total < shares[..., None] * total[-1]).sum(-1)
        return jnp.log(self.x[index])
