"""What closed-form signals in discrete and in continuous time have in common."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, complex_dtype, float_dtype, real_dtype
from jsig._base.compiled import compiled
from jsig._linalg.triangular import epsilon
from jsig._precision.digits import in_float64, is_remembered, keeps_digits, outside_traces
from jsig.transforms import operations
from jsig.transforms.branches import Stacks, each, gather, scaled
from jsig.transforms.convolution import convolved
from jsig.transforms.evaluation import values
from jsig.transforms.printing import formula
from jsig.transforms.products import multiplied
from jsig.transforms.terms import Impulses, Terms, impulses_of, terms_of
from jsig.transforms.tracing import over_batch

Side: TypeAlias = Literal["right", "left", "both"]
X = TypeVar("X", bound="ClosedForm")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ClosedForm:
    """A sum of delayed, one-sided terms of polynomial times exponential, and of impulses.

    `+`, `-` and `*` work between signals, and `*` and `/` with numbers. Every argument may have
    batch axes, which broadcast. Shapes never depend on values.
    """

    _stacks: Stacks
    _is_real: bool = dataclasses.field(metadata={"static": True})

    is_discrete: ClassVar[bool]
    # Makes NumPy leave `array * signal` to the signal.
    __array_ufunc__ = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch: `()` for one signal."""
        return self._stacks[0].shift.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        """The type of the values, which is real if the signal was made from real parts."""
        dtype = self._stacks[0].A.dtype
        return real_dtype(dtype) if self._is_real else dtype

    def __getitem__(self, index: Any) -> Self:
        if not self.batch_shape:
            raise TypeError("x[i] indexes batch axes, and this signal has none; x(n) evaluates it")
        index = index if isinstance(index, tuple) else (index,)
        index = tuple(np.asarray(i) if isinstance(i, list) else i for i in index)
        if not any(isinstance(i, jax.Array) for i in index):
            # NumPy raises past the end, where JAX would clamp.
            np.broadcast_to(0, self.batch_shape)[index]
        rank = len(self.batch_shape)
        return jax.tree.map(lambda x: x[index + (slice(None),) * (x.ndim - rank)], self)

    def _like(self, other: Any) -> Self:
        if type(other) is not type(self):
            raise TypeError(f"other must be a {type(self).__name__}, got {type(other).__name__}")
        return other

    def __add__(self, other: Self) -> Self:
        if type(other) is int and other == 0:  # where `sum` starts
            return self
        return apply(self, self._like(other), operation=_added)

    __radd__ = __add__

    def __neg__(self) -> Self:
        return self * -1.0

    def __sub__(self, other: Self) -> Self:
        return self + -self._like(other)

    def __mul__(self, other: Self | ArrayLike) -> Self:
        if isinstance(other, ClosedForm):
            return apply(self, self._like(other), operation=multiplied)
        return apply(self, as_array("factor", other), operation=_scaled)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Self:
        return self * (1 / as_array("divisor", divisor))

    def reverse(self) -> Self:
        """Return `x(-t)` or `x[-n]`."""
        return apply(self, operation=operations.reversed_in_time)

    def conj(self) -> Self:
        """Return the complex conjugate."""
        return self if self._is_real else apply(self, operation=_conjugated)

    @property
    def real(self) -> Self:
        """The real part, which evaluates to a real type."""
        return self if self._is_real else type(self)(((self + self.conj()) * 0.5)._stacks, True)

    @property
    def imag(self) -> Self:
        """The imaginary part, which evaluates to a real type."""
        return (self * -1j).real

    def times_time(self) -> Self:
        """Return `t x(t)` or `n x[n]`."""
        return apply(self, operation=_times_time)

    def convolve(self, other: Self) -> Self:
        """Return the convolution with `other`, or NaN where it diverges."""
        return apply(self, self._like(other), operation=convolved)

    def correlate(self, other: Self) -> Self:
        """Return the sum or integral of `x(v + lag) conj(other(v))`, as `jsig.correlate` does."""
        return self.convolve(self._like(other).conj().reverse())

    def terms(self) -> Terms:
        """Return the polynomial times exponential terms. A cancelled pole has coefficient 0.

        Close poles have large coefficients that cancel. Evaluating the signal does not use them.
        """
        return terms_of(self._stacks)[0]

    def impulses(self) -> Impulses:
        """Return the impulses. Slots that are not needed have weight 0."""
        return impulses_of(self._stacks, real=self._is_real)

    def _text(self, latex: bool) -> str | None:
        if self.batch_shape or not all(_is_concrete_array(x) for x in jax.tree.leaves(self)):
            return None
        terms, errors = terms_of(self._stacks)
        parts = jax.device_get((terms, self.impulses(), errors))
        return formula(*parts, discrete=self.is_discrete, real=self._is_real, latex=latex)

    def __repr__(self) -> str:
        if not all(isinstance(x, jax.Array) for x in jax.tree.leaves(self)):
            return f"{type(self).__name__}({self._stacks})"
        return self._text(False) or f"<{type(self).__name__} with batch shape {self.batch_shape}>"

    def _repr_latex_(self) -> str | None:
        text = self._text(True)
        return text and f"${text}$"


def _is_concrete_array(x: Any) -> bool:
    return isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)


def _admit_rounding(signals: Any) -> Any:
    """Widen the errors of poles that were found in float64 to what rounding has added."""

    def widen(x: ClosedForm) -> ClosedForm:
        least = (2 * epsilon(s.A) * abs(np.asarray(s.poles)) for s in x._stacks)
        errors = (
            jax.device_put(np.maximum(s.error, e)) for s, e in zip(x._stacks, least, strict=True)
        )
        stacks = tuple(s.replace(error=e) for s, e in zip(x._stacks, errors, strict=True))
        return type(x)(stacks, x._is_real)

    with outside_traces():
        return jax.tree.map(widen, signals, is_leaf=lambda x: isinstance(x, ClosedForm))


makes_signal = functools.partial(keeps_digits, finish=_admit_rounding)


def with_its_digits(body: Callable[..., Array], x: ClosedForm, time: Any) -> Array:
    """Evaluate `x`, in float64 if it was made so: the error of a phase grows with the time."""
    return in_float64(body, any(is_remembered(stack.A) for stack in x._stacks))(x, time)


def in_precision(x: X, dtype: np.dtype) -> X:
    """Return `x` with the precision of `dtype`."""
    cast = {True: complex_dtype(dtype), False: real_dtype(dtype)}
    return jax.tree.map(lambda leaf: leaf.astype(cast[jnp.iscomplexobj(leaf)]), x)


@compiled
def apply(x: X, *others: Any, operation: Callable[..., Stacks]) -> X:
    """Run `operation` on each member, with those of other signals and of scalar parameters."""
    dtype = float_dtype(*(y.dtype if isinstance(y, ClosedForm) else y for y in (x, *others)))

    def member_of(y: Any) -> tuple[Any, tuple[int, ...]]:
        if isinstance(y, ClosedForm):
            return in_precision(y, dtype)._stacks, y.batch_shape
        return jnp.asarray(y, complex_dtype(dtype)), jnp.shape(y)

    arguments = dict(
        zip(("the signal", "the argument"), map(member_of, (x, *others)), strict=False)
    )
    return type(x)(over_batch(operation, **arguments), dtype.kind == "f")


def _added(xs: Stacks, ys: Stacks) -> Stacks:
    return gather(xs + ys)


def _scaled(stacks: Stacks, factor: Array) -> Stacks:
    return each(lambda piece: scaled(piece, factor), stacks)


def _conjugated(stacks: Stacks) -> Stacks:
    return jax.tree.map(jnp.conj, stacks)


def _times_time(stacks: Stacks) -> Stacks:
    return each(operations.times_time, stacks)


@compiled
def evaluate(x: ClosedForm, time: Array) -> Array:
    """Return the values at `time`, `(..., times)` or a scalar; integers in discrete time."""
    if not x.is_discrete:
        x = in_precision(x, float_dtype(x.dtype, time))
        time = jnp.asarray(time, real_dtype(x.dtype))
    times = jnp.atleast_1d(time)
    y = over_batch(values, signal=(x._stacks, x.batch_shape), time=(times, times.shape[:-1]))
    y = y.real if x._is_real else y
    return y if time.ndim else y[..., 0]
