"""The least-squares problem of a sampled record, for one member of a batch.

Given a `Pair`, the output is linear in `B`, `D` and the initial state, so those are solved for and
only the pair is searched (variable projection). A step feeds the output back,

    x[t + 1] = A x + B u + K y,   y = C x + D u + M y.

With the measured `y` on the right, solving for `K` is an iteration of Steiglitz and McBride. With
the model's `y` it is one of Gauss and Newton. `M` turns the outputs against each other.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._recurrence.state_space import pack, state_space
from jsig.fitting.descent import Descent, Linearized, damped_step, levenberg_marquardt, relocate
from jsig.fitting.normal_form import Pair, normalized
from jsig.fitting.projection import Span, triangular

# A step or a sinusoid has a transient that an initial state could explain too. The input gets it.
_STATE_RELUCTANCE = 1e4


def _responses(pair: Pair, signals: Array, released: Array) -> Array:
    """Return the outputs when each signal enters each state, and then each output directly.

    `signals` is `(..., time)`, and the result `(..., states + outputs, outputs, time)`. A signal
    whose `released` is 1 also starts that state at 1. One run of the transposed system gives all.
    """
    (p, n), dtype = pair.C.shape, pair.C.dtype
    direct = jnp.eye(p, n + p, n, dtype=dtype)[..., None]
    transposed = pack(pair.A.T, pair.C[..., None], jnp.eye(n + p, n, dtype=dtype), direct)
    start = released[..., None, None] * pair.C
    return state_space(transposed, signals[..., None, None, :], start, "auto")[0].swapaxes(-3, -2)


@dataclasses.dataclass(frozen=True)
class Records:
    """Measurements, scaled to about 1.

    Attributes:
        u: The input, `(inputs, time)`, which all records share.
        y: `(records, outputs, time)`.
        root_weights: `(outputs, time)`, or `None`.
        at_rest: Whether the initial states are known to be zero.
    """

    u: Array
    y: Array
    root_weights: Array | None
    at_rest: bool

    def _weighted(self, x: Array) -> Array:
        return x if self.root_weights is None else x * self.root_weights

    def _footprint(self, pair: Pair) -> int:
        return (len(self.u) + 2 * len(pair.C) + 1) * sum(pair.C.shape) * self.y.nbytes

    def _signals(self) -> Array:
        """Return the inputs, and a silent one that stands for the initial state."""
        return jnp.pad(self.u, [(0, int(not self.at_rest)), (0, 0)])

    def _linearize(self, pair: Pair, measured: bool) -> Linearized:
        """`extra` is `(records, signals, states + outputs)`: columns of `[B; D]`, then `x0`."""
        (records, p, length), n, dtype = self.y.shape, len(pair.A), self.y.dtype
        signals = self._signals()
        released = np.arange(len(signals)) == len(self.u)
        basis = _responses(pair, signals, jnp.asarray(released, dtype)).reshape(-1, p, length)
        reluctance = jnp.asarray(np.repeat(np.where(released, _STATE_RELUCTANCE, 1), n + p), dtype)
        span = Span(self._weighted(basis).reshape(len(basis), -1), reluctance)
        target = self._weighted(self.y).reshape(records, -1)
        linear, residual = span.split(target)

        if self.root_weights is None:
            fed_back = self.y if measured else self.y - residual.reshape(self.y.shape)
        else:
            fed_back = jnp.tensordot(linear, basis, 1)
            if measured:  # the model stands in for samples that are missing
                fed_back = jnp.where(self.root_weights > 0, self.y, fed_back)
        slopes = _responses(pair, fed_back.swapaxes(0, 1), jnp.zeros((p, records), dtype))
        slopes = self._weighted(slopes.swapaxes(1, 2)).reshape(p * (n + p), records, -1)
        slopes = slopes[:n] if p == 1 else slopes[_free_entries(pair, measured)]
        _, slopes = span.split(slopes.reshape(-1, p * length))
        rows = jnp.concatenate([slopes.reshape(-1, residual.size), residual.reshape(1, -1)])
        return Linearized(
            loss=jnp.sum(residual**2),
            factor=triangular(rows),
            rounding=(4 * float(jnp.finfo(dtype).eps)) ** 2 * jnp.sum(target**2),
            extra=linear.reshape(records, -1, n + p),
        )

    def relocated(self, start: Pair, skip: Array | bool) -> Pair:
        """Return the best pair that the Steiglitz-McBride iteration finds from `start`."""

        def propose(pair: Pair) -> tuple[Array, Pair]:
            at = self._linearize(pair, measured=True)
            # Poles that the data have no use for stay where they are.
            penalty = jnp.full(len(at.factor) - 1, jnp.sqrt(at.rounding) + 1e-4 * at.loss**0.5)
            return at.loss, _fed_back(pair, damped_step(at.factor, penalty), measured=True)

        return relocate(propose, start, self._footprint(start), skip)

    def descend(self, start: Pair, max_steps: Array, skip: Array | bool) -> Descent:
        """Minimise the output error from `start`."""
        return levenberg_marquardt(
            lambda pair: self._linearize(pair, measured=False),
            lambda pair, step: _fed_back(pair, step, measured=False),
            start,
            max_steps,
            self._footprint(start),
            skip=skip,
        )

    def errors(self, run: Descent) -> Array:
        """Return the weighted errors of a result, as a simulation of it gives them."""
        (A, C), linear = run.point, run.at.extra
        B, D = jnp.split(linear.mT, [len(A)], -2)
        x0 = jnp.zeros_like(B[..., -1]) if self.at_rest else B[..., -1]
        return self._weighted(self.y - state_space(pack(A, B, C, D), self._signals(), x0, "auto")[0])


def _free_entries(pair: Pair, measured: bool) -> np.ndarray:
    """Return the entries of `[K; M].T` that a step sets. No measured output may explain itself."""
    p, n = pair.C.shape
    source, sink = np.indices((p, n + p))
    return np.flatnonzero((sink < n) | (sink - n > source) | (not measured))


def _fed_back(pair: Pair, step: Array, measured: bool) -> Pair:
    p, n = pair.C.shape
    if p == 1:
        return normalized(pair.A + step[:, None] * pair.C, pair.C)
    gains = jnp.zeros(p * (n + p), step.dtype).at[_free_entries(pair, measured)].set(step)
    K, M = jnp.split(gains.reshape(p, n + p).T, [n])
    C = jnp.linalg.solve(jnp.eye(p, dtype=step.dtype) - M, pair.C)
    return normalized(pair.A + K @ C, C)
