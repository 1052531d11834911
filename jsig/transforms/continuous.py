"""Closed-form signals in continuous time."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, nan_unless, promote
from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import pad_last
from jsig.transforms.branches import Stacks, each, impulse_piece, stacked
from jsig.transforms.closed_form import ClosedForm, Side, apply, evaluate, with_its_digits
from jsig.transforms.elementary import elementary, exponential_piece, sinusoid_piece
from jsig.transforms.operations import modulated, time_scaled
from jsig.transforms.tracing import over_batch


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ContinuousSignal(ClosedForm):
    """A function of time in closed form. `x(t)` evaluates it, and `print(x)` shows its formula.

    Example:
        >>> x = jsig.ContinuousSignal.exponential(-2.0)
        >>> x.convolve(x)
        t e^(-2 t) u(t)
        >>> x.differentiate()
        δ(t) - 2 e^(-2 t) u(t)
    """

    is_discrete: ClassVar[bool] = False

    @classmethod
    def impulse(cls, at: ArrayLike = 0.0, *, derivative: int = 0) -> Self:
        """Return `δ(t - at)`, or its derivative of the given order."""
        order = static_int("derivative", derivative, 0)
        return cls(_impulse(_as_time("at", at), order=order), True)

    @classmethod
    def step(cls, at: ArrayLike = 0.0) -> Self:
        """Return `u(t - at)`."""
        at = _as_time("at", at)
        return cls.exponential(np.zeros((), jnp.result_type(at, float))).shift(at)

    @classmethod
    def exponential(cls, rate: ArrayLike, *, power: int = 0, side: Side = "right") -> Self:
        """Return `t^power exp(rate t)`, times `u(t)` ("right"), `u(-t)` ("left") or 1 ("both")."""
        return elementary(cls, exponential_piece, side, power, rate=rate)

    @classmethod
    def sinusoid(
        cls, w: ArrayLike, phase: ArrayLike = 0.0, decay: ArrayLike = 0.0, *, side: Side = "right"
    ) -> Self:
        """Return `exp(-decay t) cos(w t + phase)`, on the `side` that `exponential` describes."""
        return elementary(cls, sinusoid_piece, side, w=w, phase=phase, decay=decay)

    def __call__(self, t: ArrayLike) -> Array:
        """Return the values at `t`, `(..., times)` or a scalar.

        At a jump the value is the mean of both sides. Impulses have no value: see `impulses`.
        """
        return with_its_digits(evaluate, self, _as_time("t", t))

    def shift(self, delay: ArrayLike) -> Self:
        """Return `x(t - delay)`. A negative delay is an advance."""
        return apply(self, _as_time("delay", delay), operation=_shifted)

    def scale_time(self, factor: ArrayLike) -> Self:
        """Return `x(factor t)`."""
        factor = _as_time("factor", factor)
        require(lambda factor: factor != 0, "factor must not be zero", factor=factor)
        return apply(self, factor, operation=_time_scaled)

    def modulate(self, rate: ArrayLike) -> Self:
        """Return `exp(rate t) x(t)`."""
        return apply(self, as_array("rate", rate), operation=_modulated)

    def differentiate(self) -> Self:
        """Return the derivative, in which each jump becomes an impulse."""
        return self.convolve(self.impulse(self._zero(), derivative=1))

    def integrate(self) -> Self:
        """Return the integral from minus infinity to `t`, or NaN where it diverges."""
        return self.convolve(self.exponential(self._zero()))

    def _zero(self) -> np.ndarray:
        return np.zeros((), jnp.finfo(self.dtype).dtype)


def _as_time(name: str, value: ArrayLike) -> Any:
    array = as_array(name, value)
    check_real(name, array)
    return array


@compiled
def _impulse(at: Array, *, order: int) -> Stacks:
    (at,) = promote(at)
    direct = pad_last(jnp.ones(1, at.dtype), order, 0)
    return over_batch(
        lambda t: (stacked(impulse_piece(direct, t, discrete=False)),), at=(at, at.shape)
    )


def _shifted(stacks: Stacks, delay: Array) -> Stacks:
    return tuple(stack.replace(shift=stack.shift + delay.real) for stack in stacks)


def _time_scaled(stacks: Stacks, factor: Array) -> Stacks:
    return each(lambda piece: time_scaled(piece, nan_unless(factor != 0, factor.real)), stacks)


def _modulated(stacks: Stacks, rate: Array) -> Stacks:
    return each(lambda piece: modulated(piece, rate), stacks)
