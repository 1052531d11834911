"""Closed-form sequences."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays, nan_unless, promote
from jsig._base.checks import check_not_empty, check_rank, check_real, require
from jsig._base.compiled import compiled
from jsig.transforms.branches import Piece, Stacks, each, scaled
from jsig.transforms.closed_form import ClosedForm, Side, X, apply, evaluate, with_its_digits
from jsig.transforms.elementary import elementary, exponential_piece, sinusoid_piece
from jsig.transforms.operations import modulated, samples
from jsig.transforms.tracing import over_batch


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DiscreteSignal(ClosedForm):
    """A sequence in closed form. `x(n)` evaluates it, and `print(x)` shows its formula.

    A right-sided term starts at `n = 0`, and a left-sided one ends at `n = -1`.

    Example:
        >>> x = jsig.DiscreteSignal.exponential(0.5)
        >>> x.convolve(jsig.DiscreteSignal.step())
        (2 - 0.5^n) u[n]
        >>> x.shift(1)([0, 1, 2]).tolist()
        [0.0, 1.0, 0.5]
    """

    is_discrete: ClassVar[bool] = True

    @classmethod
    def from_samples(cls, values: ArrayLike, start: ArrayLike = 0) -> Self:
        """Return the finite sequence `values`, `(..., samples)`, which begins at `n = start`."""
        values = as_array("values", values)
        check_rank("values", values, 1, "(..., samples)")
        check_not_empty("values", values)
        return cls(_finite(values), not jnp.iscomplexobj(values))._delayed("start", start)

    @classmethod
    def impulse(cls, at: ArrayLike = 0) -> Self:
        """Return `δ[n - at]`."""
        return cls.from_samples([1.0])._delayed("at", at)

    @classmethod
    def step(cls, at: ArrayLike = 0) -> Self:
        """Return `u[n - at]`."""
        return cls.exponential(1.0)._delayed("at", at)

    @classmethod
    def exponential(cls, base: ArrayLike, *, power: int = 0, side: Side = "right") -> Self:
        """Return `n^power base^n`, times `u[n]` ("right"), `u[-n-1]` ("left") or 1 ("both")."""
        if side in ("left", "both"):
            demand = "base must not be zero at negative n"
            require(lambda base: base != 0, demand, base=as_array("base", base))
        return elementary(cls, exponential_piece, side, power, base=base)

    @classmethod
    def sinusoid(
        cls, w: ArrayLike, phase: ArrayLike = 0.0, radius: ArrayLike = 1.0, *, side: Side = "right"
    ) -> Self:
        """Return `radius^n cos(w n + phase)`, on the `side` that `exponential` describes."""
        return elementary(cls, sinusoid_piece, side, w=w, phase=phase, radius=radius)

    def __call__(self, n: ArrayLike) -> Array:
        """Return the values at the integers `n`, `(..., times)` or a scalar."""
        return with_its_digits(_evaluate, self, _as_integers("n", n))

    def _delayed(self, name: str, delay: ArrayLike) -> Self:
        if type(delay) is int and delay == 0:
            return self
        delay = _as_integers(name, delay)
        limit = 2 ** (jnp.finfo(self.dtype).nmant + 1)
        demand = f"{name} must be below {limit} in size for a signal of {self.dtype}"
        require(lambda k: abs(k) < limit, demand, **{name: delay})
        return _shift(self, delay)

    def shift(self, delay: ArrayLike) -> Self:
        """Return `x[n - delay]`. A negative delay is an advance."""
        return self._delayed("delay", delay)

    def modulate(self, base: ArrayLike) -> Self:
        """Return `base^n x[n]`."""
        (base,) = as_arrays(base=base)
        require(lambda base: base != 0, "base must not be zero", base=base)
        return apply(self, base, operation=_modulated)

    def difference(self) -> Self:
        """Return `x[n] - x[n - 1]`."""
        return self - self.shift(1)

    def accumulate(self) -> Self:
        """Return the sum of all samples up to `n`, or NaN where it diverges."""
        return self.convolve(self.exponential(np.ones((), jnp.finfo(self.dtype).dtype)))


def _as_integers(name: str, value: Any) -> Any:
    """Check sample indices. Host data becomes integers, which `as_array` would round."""
    array = as_array(name, value)
    check_real(name, array)
    if isinstance(array, jax.Array):
        return array
    exact, dtype = np.asarray(value), jax.dtypes.canonicalize_dtype(int)
    limit = np.iinfo(dtype).max // 2
    demand = f"{name} must hold whole numbers below {limit} in size"
    require(lambda n: (n == np.round(n)) & (abs(n * 1.0) < limit), demand, **{name: exact})
    return exact.astype(dtype)


def _is_whole(n: Array) -> Array:
    return (n == n.astype(int)) & (
        jnp.abs(n.astype(float)) <= jnp.iinfo(n.astype(int).dtype).max / 2
    )


@compiled
def _evaluate(x: DiscreteSignal, n: Array) -> Array:
    y = evaluate(x, n.astype(int))
    return y * jnp.where(_is_whole(n), 1.0, jnp.nan).astype(y.dtype)


@compiled
def _finite(values: Array) -> Stacks:
    (values,) = promote(values)
    at = jnp.arange(values.shape[-1])
    return over_batch(lambda v: (samples(v, at),), values=(values, values.shape[:-1]))


@compiled
def _shift(x: X, delay: Array) -> X:
    delay = nan_unless(_is_whole(delay), delay.astype(int).astype(x._stacks[0].shift.dtype))
    return apply(x, delay, operation=_shifted)


def _shifted(stacks: Stacks, delay: Array) -> Stacks:
    def move(piece: Piece) -> Piece:
        shift = piece.shift + delay.real
        exact = jnp.abs(shift) < 2.0 ** (jnp.finfo(shift.dtype).nmant + 1)
        return scaled(piece.replace(shift=shift), nan_unless(exact, jnp.ones_like(shift)))

    return each(move, stacks)


def _modulated(stacks: Stacks, base: Array) -> Stacks:
    return each(lambda piece: modulated(piece, nan_unless(base != 0, base)), stacks)
