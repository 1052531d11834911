"""The z and Laplace transforms of closed-form signals."""

import dataclasses
from typing import Any

import jax
from jax import Array

from jsig._base.arguments import ArrayLike, as_array
from jsig._base.checks import check_real
from jsig.systems.models import TransferFunction
from jsig.transforms.closed_form import ClosedForm, apply
from jsig.transforms.continuous import ContinuousSignal
from jsig.transforms.discrete import DiscreteSignal
from jsig.transforms.products import from_zero_on
from jsig.transforms.rational import as_transfer_function
from jsig.transforms.regions import Region
from jsig.transforms.transform_values import region_of, transform_at


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Transform:
    """The z or Laplace transform of `signal`. `X(z)` or `X(s)` evaluates it."""

    signal: Any

    @property
    def roc(self) -> Region:
        """The region of convergence. If it `is_empty`, the transform does not exist."""
        return region_of(self.signal)

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values at `points`, `(..., points)` or a scalar; NaN off the region."""
        return transform_at(self.signal, as_array("points", points), fourier=False)

    def fourier(self, w: ArrayLike) -> Array:
        """Return the DTFT `X(exp(jw))` or the Fourier transform `X(jw)`.

        It is NaN unless the region holds the unit circle or the imaginary axis.
        """
        w = as_array("w", w)
        check_real("w", w)
        return transform_at(self.signal, w, fourier=True)

    def to_tf(self, dt: ArrayLike = 1.0, *, max_shift: int | None = None) -> TransferFunction:
        """Return the transform as a system. It must be rational: no delay in continuous time.

        For one concrete signal the result is in lowest terms. For a batch or under a trace it has
        a pole for each slot of `signal.terms()`, and is NaN where it does not exist.

        Args:
            dt: The sample period of a discrete result.
            max_shift: Under a trace, a bound on the sizes of a sequence's delays and advances,
                which set the shape of the result. The default there is 1.
        """
        return as_transfer_function(self.signal, dt, max_shift)


def z_transform(x: DiscreteSignal, *, one_sided: bool = False) -> Transform:
    """Return the z-transform of a closed-form sequence, with its region of convergence.

        X(z) = sum_n x[n] z^-n

    Args:
        x: A `DiscreteSignal`.
        one_sided: Whether to sum over `n >= 0` only.

    Returns:
        `X`, with `X(z)`, `X.roc`, `X.fourier(w)` and `X.to_tf()`.

    Example:
        >>> X = jsig.z_transform(jsig.DiscreteSignal.exponential(0.5))
        >>> X.roc, X(1.0).item()
        (Region(inner=0.5, outer=inf), (2+0j))
    """
    return _transform(x, DiscreteSignal, one_sided)


def laplace_transform(x: ContinuousSignal, *, one_sided: bool = False) -> Transform:
    """Return the Laplace transform of a closed-form signal, with its region of convergence.

        X(s) = integral of x(t) exp(-s t) dt

    Args:
        x: A `ContinuousSignal`.
        one_sided: Whether to integrate from `0-` only, which includes an impulse at 0.

    Returns:
        `X`, with `X(s)`, `X.roc`, `X.fourier(w)` and `X.to_tf()`.

    Example:
        >>> jsig.laplace_transform(jsig.ContinuousSignal.exponential(-2.0)).to_tf()
        tf(num=[1.], den=[1., 2.])
    """
    return _transform(x, ContinuousSignal, one_sided)


def _transform(x: ClosedForm, kind: type[ClosedForm], one_sided: bool) -> Transform:
    if not isinstance(x, kind):
        raise TypeError(f"x must be a jsig.{kind.__name__}, got {type(x).__name__}")
    return Transform(apply(x, operation=from_zero_on) if one_sided else x)
