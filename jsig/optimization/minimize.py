"""Minimising any loss, by L-BFGS with a line search or by an optax optimiser."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.checks import static_int
from jsig._base.compiled import compiled, jit_is_disabled
from jsig._base.dtypes import float_dtype
from jsig._base.primitives import under_standard_rules
from jsig.optimization.batched_loop import no_derivative, select
from jsig.optimization.objective import (
    ByIdentity,
    Minimum,
    Objective,
    as_objective,
    as_tolerance,
    floating,
    padded,
)

if TYPE_CHECKING:
    import optax

_STILL_STEPS = 10  # steps over which the loss must hold still
_TRIALS = 40


def minimize(
    loss: Callable[..., Any],
    params: Any,
    optimizer: "optax.GradientTransformation | None" = None,
    *,
    args: tuple[Any, ...] = (),
    max_steps: int = 1000,
    tolerance: float | None = None,
    progress: bool = False,
) -> Minimum:
    """Minimise `loss(params, *args)` in one compiled loop. Use `vmap` for a batch of problems.

    It has converged when ten steps in a row leave the loss the same to within `tolerance`, and
    a given optimiser has made far faster progress before. It stops unconverged at a loss or a
    gradient that is not finite.

    Args:
        loss: Returns a real scalar. The same function and optimiser are compiled only once.
        params: Where to start: any pytree. Its numbers, real or complex, are the unknowns, and
            its other leaves are passed through.
        optimizer: Any optax optimiser. By default L-BFGS, which needs no learning rate.
        args: Further arguments of `loss`, such as the data.
        max_steps: The most steps to take.
        tolerance: Relative to the loss. By default 1e-6 in float32 and 1e-12 in float64.
            With 0 it takes all the steps.
        progress: Whether to show a progress bar, which needs tqdm.

    Returns:
        The best `.params` met and their `.loss`, `.converged`, `.steps`, and the `.history` of
        the loss, `(max_steps + 1,)`, which is NaN after entry `steps`.

    Example:
        >>> result = jsig.minimize(lambda p: (p["x"] - 3) ** 2, {"x": 0.0})
        >>> round(result.params["x"].item(), 3), bool(result.converged)
        (3.0, True)
    """
    objective, numbers, data = as_objective("loss", loss, params, args)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be like optax.adam(0.01), or None; got {optimizer!r}")
    # With jit off, a debugger gets to see the loss at work. But optax makes NaN along the way.
    by_steps = jit_is_disabled() and not jax.debug_nans.value
    search = under_standard_rules(_minimize) if by_steps else _compiled_minimize
    result = search(
        numbers,
        data,
        as_tolerance(tolerance),
        objective=objective,
        optimizer=ByIdentity(optimizer),
        max_steps=static_int("max_steps", max_steps, 0),
        progress=bool(progress),
    )
    return padded(result, params=objective.params.filled(result.params))


class _Visit(NamedTuple):
    """A point, with the loss and its gradient there."""

    point: Any
    value: Array
    gradient: Any

    def is_finite(self) -> Array:
        """Return whether a search can go on from here."""
        leaves = jax.tree.leaves((self.value, self.gradient))
        return jnp.stack([jnp.isfinite(x).all() for x in leaves]).all()


class _Search(NamedTuple):
    at: _Visit
    optimizer: Any
    best: Any
    least: Array
    recent: Array
    history: Array
    steps: Array


def _minimize(
    numbers: list[Array],
    data: list[Array],
    tolerance: Array | None,
    *,
    objective: Objective,
    optimizer: ByIdentity,
    max_steps: int,
    progress: bool,
) -> Minimum:
    import optax  # here, since importing it takes as long as importing all of jsig

    numbers, data = no_derivative((floating(numbers), data))
    # The optimiser sees the user's structure, so that masks and labels by name work.
    blanks = tuple(None if x is None else ByIdentity(None) for x in objective.params.others)
    start = dataclasses.replace(objective.params, others=blanks).filled(numbers)

    @jax.jit
    def evaluate(point: Any) -> Array:
        value = jnp.asarray(objective(jax.tree.leaves(point), data))
        if value.shape or jnp.iscomplexobj(value):
            raise TypeError(f"loss must return a real scalar, got {value.dtype}{list(value.shape)}")
        return value.astype(float_dtype(value))

    @jax.jit
    def visit(point: Any) -> _Visit:
        value, gradient = jax.value_and_grad(evaluate)(point)
        return _Visit(point, value, jax.tree.map(jnp.conj, gradient))

    # Under shard_map, the gradient in a start that all shards share would be summed over them.
    first = no_derivative(evaluate(start))
    start = jax.tree.map(lambda x: loops.vary_like(x, first), start)
    method = optax.with_extra_args_support(optimizer.value or optax.scale_by_lbfgs())
    if tolerance is None:
        tolerance = jnp.asarray(
            1e-12 if float_dtype(*numbers).char in "dD" and first.dtype.itemsize == 8 else 1e-6
        )
    bar = _Progress(max_steps) if progress else None

    def step(s: _Search) -> _Search:
        point, value, gradient = s.at
        if optimizer.value:
            known = {"value": value, "grad": gradient, "value_fn": evaluate}
            update, state = method.update(gradient, s.optimizer, point, **known)
            at = visit(optax.apply_updates(point, update))
        else:  # The first trial step depends on the units of the loss, so it is given none.
            unit = jnp.where(first == 0, 1, abs(first))
            slope = jax.tree.map(lambda g: (g / unit).astype(g.dtype), gradient)
            direction, state = method.update(slope, s.optimizer, point)
            at = _search_line(visit, s.at, direction)
        value, steps = at.value, s.steps + 1
        best, least = select(value < s.least, (at.point, value), (s.best, s.least))
        if bar:
            bar.update(steps, least)
        recent = jnp.append(s.recent[1:], value)
        history = s.history.at[steps].set(value, mode="drop")
        return _Search(at, state, best, least, recent, history, steps)

    def has_converged(s: _Search) -> Array:
        # The second term is for a loss whose minimum is zero.
        allowed = tolerance * (abs(s.least) + tolerance**2 * (first - s.least))
        still = (tolerance > 0) & (jnp.ptp(jnp.append(s.recent, s.least)) <= allowed)
        if optimizer.value:  # its steps may be too short to tell, as in a warm-up
            flat = jnp.stack([(g == 0).all() for g in jax.tree.leaves(s.at.gradient)]).all()
            still &= flat | (
                first - s.least > 100 * (_STILL_STEPS + s.steps) / _STILL_STEPS * allowed
            )
        return s.at.is_finite() & still

    recent = jnp.full(_STILL_STEPS + 1, jnp.inf, first.dtype).at[-1].set(first)
    history = jnp.full(max_steps + 1, first)
    s = _Search(visit(start), method.init(start), start, first, recent, history, jnp.int32(0))
    s = loops.while_loop(
        lambda s: s.at.is_finite() & ~has_converged(s) & (s.steps < max_steps), step, s
    )
    if bar:
        bar.close(s.steps, s.least)
    least = jnp.where(jnp.isfinite(first), s.least, jnp.nan)
    history = s.history[jnp.minimum(jnp.arange(max_steps + 1), s.steps)]
    return no_derivative(
        Minimum(jax.tree.leaves(s.best), least, has_converged(s), s.steps, history)
    )


_compiled_minimize = compiled(_minimize)


class _Bracket(NamedTuple):
    """Steps known to be too short and too long, the next to try, and where the short one led."""

    short: Array
    long: Array
    trial: Array
    found: _Visit
    tried: Array


def _search_line(visit: Callable[[Any], _Visit], start: _Visit, direction: Any) -> _Visit:
    """Return a point that meets Wolfe's conditions, or else the best one, which may be `start`.

    The line search of optax does not trace under `shard_map`, and compiles the loss twice.
    """
    zero = jnp.zeros_like(start.value)

    def slope_at(at: _Visit) -> Array:
        products = jax.tree.map(lambda g, d: jnp.vdot(g, d).real, at.gradient, direction)
        return sum(jax.tree.leaves(products), zero).astype(zero.dtype)

    sign, fall = -jnp.sign(slope_at(start)), abs(slope_at(start))
    rounding = float(jnp.finfo(zero.dtype).eps) * abs(start.value)

    def attempt(s: _Bracket) -> _Bracket:
        t = s.trial
        new = visit(
            jax.tree.map(lambda x, d: x + (sign * t * d).astype(x.dtype), start.point, direction)
        )
        lower = new.is_finite() & (new.value <= start.value - 1e-4 * t * fall + rounding)
        flatter = sign * slope_at(new) >= -0.9 * fall
        short, long = jnp.where(lower, t, s.short), jnp.where(lower, s.long, t)
        # Until a step succeeds, go back to the bottom of the parabola through what is known.
        share = t * fall / (2 * (new.value - start.value + t * fall))
        back = t * jnp.fmin(jnp.fmax(share, 0.1), 0.5)
        trial = jnp.where(jnp.isinf(long), 4 * t, jnp.where(short > 0, (short + long) / 2, back))
        over = (lower & flatter) | ((long - short) * fall <= rounding)
        tried = jnp.where(over, _TRIALS, s.tried + 1)
        return _Bracket(short, long, trial, select(lower, new, s.found), tried)

    bracket = _Bracket(zero, zero + jnp.inf, zero + 1, start, jnp.int32(0))
    return loops.while_loop(lambda s: s.tried < _TRIALS, attempt, bracket).found


class _Progress:
    """A bar that a compiled loop of at most `total` steps updates about a hundred times a run."""

    def __init__(self, total: int) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise ImportError("progress=True needs tqdm: pip install 'jsig[progress]'") from None
        self._make, self._total = tqdm, total
        self._bar: Any = None

    def update(self, steps: Array, loss: Array) -> None:
        """Show the state, if an update is due."""
        due = steps % max(1, self._total // 100) == 0
        loops.cond(due, lambda: jax.debug.callback(self._show, steps, loss), lambda: None)

    def close(self, steps: Array, loss: Array) -> None:
        """Show the final state."""
        jax.debug.callback(self._close, steps, loss)

    def _show(self, steps: Array, loss: Array) -> None:
        if self._bar is None:
            self._bar = self._make(total=self._total, desc="minimize")
        self._bar.set_postfix_str(f"loss {float(loss):.6g}", refresh=False)
        self._bar.update(max(0, int(steps) - self._bar.n))

    def _close(self, steps: Array, loss: Array) -> None:
        if self._bar is not None:
            self._show(steps, loss)
            self._bar.close()
            self._bar = None
