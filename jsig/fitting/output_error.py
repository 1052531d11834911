"""Minimising the output error of a sampled record, for one member of a batch.

Given a `Pair`, the output is linear in `B`, `D` and the initial state, so those are solved for and
only the pair is searched (variable projection). A step feeds the output back,

    x[t + 1] = A x + B u + K y,   y = C x + D u + M y.

With the measured `y` on the right, solving for `K` is an iteration of Steiglitz and McBride. With
the model's `y` it is one of Gauss and Newton. `M` lets the former mix several outputs; the
latter changes `C` freely instead.
"""

import dataclasses
import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.batching import over_batch
from jsig._engine.convolution import correlation
from jsig._engine.state_space import pack, plain_state_space, state_space, trajectory
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.least_squares import gram_factor, lstsq, projection
from jsig._numerics.fft import irfft, rfft
from jsig.fitting.measurements import unless_rounding
from jsig.fitting.normal_form import Pair, largest_radius, normalized
from jsig.fitting.records import Scaled
from jsig.optimization.levenberg_marquardt import (
    Descent,
    Linearized,
    best_of,
    levenberg_marquardt,
    outcome,
)

_LAGS = 16
_MOST_ROWS = 512  # of a Jacobian that the kernel takes: it has one thread for it, and XLA has all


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

    def _signals(self) -> Array:
        """Return the inputs, and a silent one that stands for the initial state."""
        return jnp.pad(self.u, [(0, int(not self.at_rest)), (0, 0)])

    def _linearize(self, pair: Pair, measured: Array) -> Linearized:
        """`extra` holds the linear unknowns, and the loss of each output.

        The unknowns are `(records, signals, states + outputs)`: the columns of `[B; D]`, then `x0`.
        """
        (records, p, length), n, dtype = self.y.shape, len(pair.A), self.y.dtype
        signals = self._signals()
        released = np.arange(len(signals)) == len(self.u)
        basis = _responses(pair, signals, jnp.asarray(released, dtype), n + p)
        basis = basis.reshape(-1, p, length)
        # A step's transient could as well come from an initial state. The input gets it.
        reluctant = np.repeat(released & (len(self.u) > 0), n + p)
        project = projection(self._weighted(basis).reshape(len(basis), -1), "cholesky", reluctant)
        target = self._weighted(self.y).reshape(records, -1)
        linear, residual = project(target)

        if self.root_weights is None:
            fed_back = self.y - jnp.where(measured, 0, residual.reshape(self.y.shape))
        else:  # the model stands in for samples that are missing
            modelled = jnp.tensordot(linear, basis, 1)
            fed_back = jnp.where(measured & (self.root_weights > 0), self.y, modelled)
        linear = linear.reshape(records, -1, n + p)
        slopes = self._weighted(self._slopes(pair, linear, fed_back, measured))
        correction, rows = project(jnp.concatenate([slopes.reshape(-1, p * length), residual]))
        squares = jnp.sum(rows[-records:].reshape(self.y.shape) ** 2, (0, 2))
        return Linearized(
            loss=squares.sum(),
            factor=gram_factor(rows.reshape(-1, residual.size), "cholesky"),
            rounding=(4 * float(jnp.finfo(dtype).eps)) ** 2 * jnp.sum(target**2),
            extra=(linear + correction[-records:].reshape(linear.shape), squares),
        )

    def _slopes(self, pair: Pair, linear: Array, fed_back: Array, measured: Array) -> Array:
        """Return the change in `y` for each entry of a step."""
        (records, p, _), n, dtype = self.y.shape, len(pair.A), self.y.dtype
        sinks = n if p == 1 else n + p
        slopes = _responses(pair, fed_back.swapaxes(0, 1), jnp.zeros((p, records), dtype), sinks)
        slopes = slopes.swapaxes(1, 2)
        if p == 1:
            return slopes
        # A measured output may be explained by those before it, but not by itself.
        source, sink = np.indices((p, sinks))[..., None, None, None]
        slopes = jnp.where((sink < n) | (measured & (sink - n > source)), slopes, 0)
        states = jnp.where(measured, 0, trajectory(*self._model(pair, linear), "auto"))
        by_output = (
            states.swapaxes(0, 1)[:, :, None] * jnp.eye(p, dtype=dtype)[:, None, None, :, None]
        )
        return jnp.concatenate([slopes, by_output], 1)

    def _model(self, pair: Pair, linear: Array) -> tuple[Array, Array, Array]:
        """Return the packed matrices, the input and the initial state of each record."""
        B, D = jnp.split(linear.mT, [len(pair.A)], -2)
        x0 = jnp.zeros_like(B[..., -1]) if self.at_rest else B[..., -1]
        return pack(pair.A, B, pair.C, D), self._signals(), x0

    def descend(self, start: Pair, max_steps: int, skip: Array, relocate: Array | bool) -> Descent:
        """Minimise the output error from `start`, after the linear method if `relocate`."""
        footprint = (len(self.u) + 2 * len(start.C) + 1) * sum(start.C.shape) * self.y.nbytes
        return levenberg_marquardt(
            self._linearize,
            _fed_back,
            start,
            max_steps,
            footprint,
            skip=skip,
            linear_first=relocate,
        )

    def errors(self, run: Descent) -> Array:
        """Return the weighted errors of a result, as a simulation of it gives them."""
        modelled, _ = state_space(*self._model(run.point, run.at.extra[0]), "auto")
        return self._weighted(self.y - modelled)


def _responses(pair: Pair, signals: Array, released: Array, rows: int) -> Array:
    """Return the outputs when each signal enters each state, and then each output directly.

    `signals` is `(..., time)`, and the result `(..., rows, outputs, time)`. A signal whose
    `released` is 1 also starts that state at 1. One run of the transposed system gives all.
    """
    (p, n), dtype = pair.C.shape, pair.C.dtype
    direct = jnp.eye(p, rows, n, dtype=dtype)[..., None]
    transposed = pack(pair.A.T, pair.C[..., None], jnp.eye(rows, n, dtype=dtype), direct)
    start = released[..., None, None] * pair.C
    y, _ = plain_state_space(transposed, signals[..., None, None, :], start, "auto")
    return y.swapaxes(-3, -2)


def _fed_back(pair: Pair, step: Array) -> Pair:
    p, n = pair.C.shape
    if p == 1:
        return normalized(pair.A + step[:, None] * pair.C, pair.C)
    K, M, change = jnp.split(step.reshape(p, -1).T, [n, n + p])
    C = lstsq(jnp.eye(p, dtype=step.dtype) - M, pair.C) + change.T
    return normalized(pair.A + K @ C, C)


class Found(NamedTuple):
    """A system in the user's units, each record's initial state, and the fields of every fit."""

    A: Array
    B: Array
    C: Array
    D: Array
    x0: Array
    loss: Array
    converged: Array
    steps: Array
    history: Array


def search(
    data: Scaled,
    known: Pair | None,
    neutral: Pair | None,
    at_rest: bool,
    weighted: bool,
    steps: int,
) -> Found:
    """Return the best descent, from one start after another until the errors are noise.

    The `known` pair is followed by those that the linear method finds from the `neutral` ones.
    Unless `weighted`, all weights are 1. Each descent takes at most `steps`.
    """
    stacks = [] if known is None else [jax.tree.map(lambda x: x[None], known)]
    stacks += [] if neutral is None else [neutral]
    A, C = (jnp.concatenate(parts, dtype=data.y.dtype) for parts in zip(*stacks, strict=True))
    rows = (len(data.u) + 2 * len(data.y_size) + 1) * sum(C.shape[1:])
    find = _least_output_error if rows <= _MOST_ROWS else inspect.unwrap(_least_output_error)
    ready = int(known is not None)
    return find(*data, A, C, at_rest=at_rest, ready=ready, max_steps=steps, weighted=weighted)


def _types(y: Typed, u: Typed, *others: Typed, max_steps: int, **_: int) -> Any:
    (records, p, _time), m, n = y.shape, u.shape[0], others[-1].shape[-1]
    *system, loss, history = (
        Typed(shape, y.dtype)
        for shape in [(n, n), (n, m), (p, n), (p, m), (records, n), (), (max_steps + 1,)]
    )
    return Found._make((*system, loss, Typed((), bool), Typed((), jnp.int32), history))


_RANKS = 3, 2, 2, 0, 1, 1, 0, 3, 3


@routine(_RANKS, _types)
def _least_output_error(
    y: Array,
    u: Array,
    root_weights: Array,
    length: Array,
    y_size: Array,
    u_size: Array,
    valid: Array,
    A: Array,
    C: Array,
    *,
    at_rest: bool,
    ready: int,
    max_steps: int,
    weighted: bool,
) -> Found:
    """Descend from a stack of pairs, of which the first `ready` need no linear method."""

    def find(*arrays: Array) -> Found:
        data, starts = Scaled(*arrays[:-2]), Pair(*arrays[-2:])
        records = Records(data.u, data.y, data.root_weights if weighted else None, at_rest)

        if len(starts.A) == ready == 1:
            run = records.descend(Pair(starts.A[0], starts.C[0]), max_steps, ~data.valid, False)
        else:
            run = best_of(_descents(records, data, starts, ready, max_steps))
        return _in_users_units(run, data, at_rest)

    operands = zip((y, u, root_weights, length, y_size, u_size, valid, A, C), _RANKS, strict=True)
    return over_batch(find, **dict(zip(Scaled._fields + Pair._fields, operands, strict=True)))


def _descents(records: Records, data: Scaled, starts: Pair, ready: int, max_steps: int) -> Descent:
    """Return the descent from each start. Those that were not needed have an infinite loss."""

    @jax.jit  # so that it is traced once, for its shapes and for its use
    def attempt(k: Array, enough: Array) -> tuple[Array, Descent]:
        run = records.descend(Pair(starts.A[k], starts.C[k]), max_steps, enough, k >= ready)
        exact = run.at.loss <= 1e3 * run.at.rounding
        return enough | exact | _is_white(records.errors(run), data.length), run

    def from_next_start(carry: tuple[Array, Array, Descent]) -> tuple[Array, Array, Descent]:
        k, (enough, run) = carry[0], attempt(*carry[:2])
        return k + 1, enough, jax.tree.map(lambda runs, x: runs.at[k].set(x), carry[2], run)

    count, first = len(starts.A), (jnp.int32(0), ~data.valid)
    _, types = jax.eval_shape(attempt, *first)
    runs = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), types)
    runs = runs._replace(at=runs.at._replace(loss=runs.at.loss + jnp.inf))
    return loops.while_loop(
        lambda carry: (carry[0] < count) & loops.anywhere(~carry[1]),
        from_next_start,
        (*first, runs),
    )[2]


def _in_users_units(run: Descent, data: Scaled, at_rest: bool) -> Found:
    (linear, squares), (A, C), y_size = run.at.extra, run.point, data.y_size[:, None]
    B, D = jnp.split(linear[0, : len(data.u)].T, [len(A)])
    x0 = jnp.zeros((len(linear), len(A)), A.dtype) if at_rest else linear[:, -1, : len(A)]
    found = A, B / data.u_size, y_size * C, y_size * (unless_rounding(D) / data.u_size), x0
    # The unit of the loss is the outputs' squared size, averaged by their shares of it.
    shares = squares + jnp.finfo(squares.dtype).tiny
    unit = data.y_size**2 @ (shares / shares.sum()) / data.y.size
    found, (loss, converged, steps, history) = outcome(run, data.valid, found, unit)
    return Found(*found, loss, converged & (data.u != 0).any(-1).all(), steps, history)


def _is_white(errors: Array, length: Array) -> Array:
    """Return whether each row passes the Box-Pierce test, which noise fails 1 time in 200."""
    sums = correlation(errors, errors, 0, _LAGS + 1)
    return (length * (sums[..., 1:] ** 2).sum(-1) <= 34.3 * sums[..., 0] ** 2).all()


def neutral_pairs(order: int, outputs: int, length: int) -> Pair:
    """Return three pairs, on the host, that ignore the data: fast, of all time scales, and slow."""
    rates = np.geomspace(2, min(1, 8 / length), order)
    choices = np.zeros(order), np.exp(-rates), np.full(order, np.exp(-(length**-0.5)))
    # An arbitrary rotation, so that no state belongs to one output alone.
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((outputs, outputs))).Q
    cascades = np.stack([_all_pass_cascade(poles, outputs) for poles in choices])
    return Pair._make((cascades[:, :order], mixing @ cascades[:, order:]))


def _all_pass_cascade(poles: np.ndarray, outputs: int) -> np.ndarray:
    """Return `[A; C]` of first-order all-pass sections, which cycle through the outputs."""
    order = len(poles)
    cascade = np.eye(order + outputs, order)
    for k, pole in enumerate(poles):
        rows, rest = [k, order + k % outputs], np.sqrt(1 - pole**2)
        cascade[rows] = np.array([[pole, -rest], [rest, pole]]) @ cascade[rows]
    return cascade


def hankel_width(order: int) -> int:
    """Return how many vectors `hankel_pair` iterates on, if the response has as many samples."""
    return 2 * order + 8


def hankel_pair(markov: Array, samples: Array | int, order: int) -> Pair:
    """Return the pair of the leading singular vectors of the Hankel matrix (Kung's method).

    `markov` is `(inputs, outputs, time)`, and is zero past its first `samples`, which makes `A`
    stable. The matrix is never formed: subspace iteration needs only its products, or correlations.
    """
    inputs, outputs, length = markov.shape
    size = 1 << (2 * length - 1).bit_length()
    width = min(hankel_width(order), min(inputs, outputs) * length)
    spectrum, time = rfft(markov, size), jnp.arange(length)

    def times(spectrum: Array, vectors: Array) -> Array:
        given = rfft(vectors.T.reshape(width, -1, 1, length), size)
        product = irfft((spectrum * given.conj()).sum(1), size)[..., :length]
        return jnp.where(time < samples, product, 0).reshape(width, -1).T

    def sweep(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        right = lapack.qr(times(spectrum.swapaxes(0, 1), factors[0]))[0]
        return lapack.qr(times(spectrum, right))

    index = (samples * jnp.arange(outputs)[:, None] + time)[..., None] * width + jnp.arange(width)
    guess = jnp.where((time < samples)[:, None], jnp.sin(index.astype(markov.dtype) ** 2 % 1009), 0)
    start = guess.reshape(-1, width), jnp.zeros((width, width), markov.dtype)
    left, core = loops.fori_loop(0, 3, sweep, start)
    leading = left @ lapack.hermitian_eigenvectors(core @ core.T)[:, -order:]
    free = leading.reshape(outputs, length, order)
    A = jnp.einsum("oti,otj->ij", free[:, :-1], free[:, 1:])
    return Pair(largest_radius(A) * A, free[:, 0])
