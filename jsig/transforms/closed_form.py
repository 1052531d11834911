"""Signals in closed form, in continuous and in discrete time.

The classes check their arguments and map over batch axes. The work on each member is done on its
`branches`, mostly in `operations`.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays
from jsig._base.batching import over_batch
from jsig._base.checks import (
    check_choice,
    check_not_empty,
    check_rank,
    check_real,
    require,
    static_int,
)
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, promote, real_dtype
from jsig._base.shapes import pad_last
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._numerics.scaling import epsilon
from jsig._precision.digits import is_remembered, keeps_digits, outside_traces
from jsig.transforms.branches import (
    Branch,
    Stacks,
    each,
    exact_branch,
    gather,
    impulse_branch,
    scaled,
    stacked,
)
from jsig.transforms.modes import Impulses, Terms, impulses_of, terms_of
from jsig.transforms.operations import (
    binomials,
    convolved,
    modulated,
    multiplied,
    reversed_in_time,
    samples,
    time_scaled,
    times_time,
    values_at,
)
from jsig.transforms.printing import formula

Side: TypeAlias = Literal["right", "left", "both"]
X = TypeVar("X", bound="ClosedForm")

_WORK = 64  # samples of a filter that take as long as one value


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
        return apply(self, operation=reversed_in_time)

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
        """Return the impulses. Entries that are not needed have weight 0."""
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
        return _elementary(cls, _exponential_branch, side, power, rate=rate)

    @classmethod
    def sinusoid(
        cls, w: ArrayLike, phase: ArrayLike = 0.0, decay: ArrayLike = 0.0, *, side: Side = "right"
    ) -> Self:
        """Return `exp(-decay t) cos(w t + phase)`, on the `side` that `exponential` describes."""
        return _elementary(cls, _sinusoid_branch, side, w=w, phase=phase, decay=decay)

    def __call__(self, t: ArrayLike) -> Array:
        """Return the values at `t`, `(..., times)` or a scalar.

        At a jump the value is the mean of both sides. Impulses have no value: see `impulses`.
        """
        return _with_its_digits(evaluate, self, _as_time("t", t))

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
        return _elementary(cls, _exponential_branch, side, power, base=base)

    @classmethod
    def sinusoid(
        cls, w: ArrayLike, phase: ArrayLike = 0.0, radius: ArrayLike = 1.0, *, side: Side = "right"
    ) -> Self:
        """Return `radius^n cos(w n + phase)`, on the `side` that `exponential` describes."""
        return _elementary(cls, _sinusoid_branch, side, w=w, phase=phase, radius=radius)

    def __call__(self, n: ArrayLike) -> Array:
        """Return the values at the integers `n`, `(..., times)` or a scalar."""
        return _with_its_digits(_evaluate_sequence, self, _as_integers("n", n))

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
        return apply(self, base, operation=_times_powers)

    def difference(self) -> Self:
        """Return `x[n] - x[n - 1]`."""
        return self - self.shift(1)

    def accumulate(self) -> Self:
        """Return the sum of all samples up to `n`, or NaN where it diverges."""
        return self.convolve(self.exponential(np.ones((), jnp.finfo(self.dtype).dtype)))


def _as_time(name: str, value: ArrayLike) -> Any:
    array = as_array(name, value)
    check_real(name, array)
    return array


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


def _is_concrete_array(x: Any) -> bool:
    return isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)


def _elementary(
    kind: type[X], make: Callable[..., Branch], side: Side, power: int | None = None, **values: Any
) -> X:
    """Return the signal whose right-sided form `make` builds from the named parameters."""
    check_choice("side", side, ("right", "left", "both"))
    options = () if power is None else (("power", static_int("power", power, 0)),)
    return _elementary_signals(
        as_arrays(**values), kind=kind, make=make, side=side, options=options
    )


@compiled
def _elementary_signals(
    parameters: tuple[Array, ...],
    *,
    kind: type[X],
    make: Callable[..., Branch],
    side: Side,
    options: tuple[tuple[str, Any], ...],
) -> X:
    def member(*parameters: Array) -> Stacks:
        right = make(*parameters, discrete=kind.is_discrete, **dict(options))
        right = right.replace(shift=right.shift - right.discrete)
        usable = (right.poles != 0).all() | (not right.discrete)
        left = scaled(right, nan_unless(usable, -jnp.ones_like(right.shift)))
        left = left.replace(side=-right.side, right_sided=False)
        return gather(map(stacked, {"right": [right], "left": [left], "both": [right, left]}[side]))

    parameters = promote(*parameters)
    named = {f"argument {k + 1}": (p, 0) for k, p in enumerate(parameters)}
    return kind(over_batch(member, **named), not jnp.iscomplexobj(parameters[0]))


def _exponential_branch(rate: Array, *, power: int, discrete: bool) -> Branch:
    """Return `t^power exp(rate t)` or `n^power rate^n`. The states hold the falling powers."""
    if discrete:
        A = rate * binomials(power + 1).T[::-1, ::-1].astype(rate.dtype)
    else:
        links = np.diag(np.arange(power, 0, -1), 1).astype(rate.dtype)
        A = rate * jnp.eye(power + 1, dtype=rate.dtype) + links
    ends = jnp.eye(power + 1, dtype=rate.dtype)
    return exact_branch(A, ends[-1], ends[0], discrete=discrete)


def _sinusoid_branch(w: Array, phase: Array, decay: Array, *, discrete: bool) -> Branch:
    """Return `cos(w t + phase)` times `exp(-decay t)` or `decay^n`."""
    j = jnp.array([1j, -1j], jnp.result_type(w, 1j))
    poles = decay * jnp.exp(j * w) if discrete else j * w - decay
    return exact_branch(
        jnp.diag(poles), jnp.ones_like(poles), jnp.exp(j * phase) / 2, discrete=discrete
    )


@compiled
def _impulse(at: Array, *, order: int) -> Stacks:
    (at,) = promote(at)
    direct = pad_last(jnp.ones(1, at.dtype), order, 0)
    return over_batch(lambda t: (stacked(impulse_branch(direct, t, discrete=False)),), at=(at, 0))


@compiled
def _finite(values: Array) -> Stacks:
    (values,) = promote(values)
    at = jnp.arange(values.shape[-1])
    return over_batch(lambda v: (samples(v, at),), values=(values, 1))


@compiled
def evaluate(x: ClosedForm, time: Array) -> Array:
    """Return the values at `time`, `(..., times)` or a scalar; integers in discrete time."""
    if not x.is_discrete:
        x = in_precision(x, float_dtype(x.dtype, time))
        time = jnp.asarray(time, real_dtype(x.dtype))
    times = jnp.atleast_1d(time)
    y = over_batch(values_at, signal=(x._stacks, x.batch_shape), time=(times, 1))
    y = y.real if x._is_real else y
    return y if time.ndim else y[..., 0]


@compiled
def _evaluate_sequence(x: DiscreteSignal, n: Array) -> Array:
    y = evaluate(x, n.astype(int))
    return y * jnp.where(_is_whole(n), 1.0, jnp.nan).astype(y.dtype)


def _with_its_digits(body: Callable[..., Array], x: ClosedForm, time: Any) -> Array:
    """Evaluate `x`, in float64 if it was made so: the error of a phase grows with the time."""
    precise, times = any(is_remembered(stack.A) for stack in x._stacks), Padded(time, edge=True)
    members = math.prod(x.batch_shape)
    return in_size_classes(body, Cut(times.length), float64=precise, members=members, work=_WORK)(
        x, times
    )


def in_precision(x: X, dtype: np.dtype) -> X:
    """Return `x` with the precision of `dtype`."""
    cast = {True: complex_dtype(dtype), False: real_dtype(dtype)}
    return jax.tree.map(lambda leaf: leaf.astype(cast[jnp.iscomplexobj(leaf)]), x)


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
    return each(lambda branch: scaled(branch, factor), stacks)


def _conjugated(stacks: Stacks) -> Stacks:
    return jax.tree.map(jnp.conj, stacks)


def _times_time(stacks: Stacks) -> Stacks:
    return each(times_time, stacks)


def _shifted(stacks: Stacks, delay: Array) -> Stacks:
    return tuple(stack.replace(shift=stack.shift + delay.real) for stack in stacks)


def _time_scaled(stacks: Stacks, factor: Array) -> Stacks:
    return each(lambda branch: time_scaled(branch, nan_unless(factor != 0, factor.real)), stacks)


def _modulated(stacks: Stacks, rate: Array) -> Stacks:
    return each(lambda branch: modulated(branch, rate), stacks)


@compiled
def _shift(x: X, delay: Array) -> X:
    delay = nan_unless(_is_whole(delay), delay.astype(int).astype(x._stacks[0].shift.dtype))
    return apply(x, delay, operation=_shifted_by_samples)


def _shifted_by_samples(stacks: Stacks, delay: Array) -> Stacks:
    def move(branch: Branch) -> Branch:
        shift = branch.shift + delay.real
        exact = jnp.abs(shift) < 2.0 ** (jnp.finfo(shift.dtype).nmant + 1)
        return scaled(branch.replace(shift=shift), nan_unless(exact, jnp.ones_like(shift)))

    return each(move, stacks)


def _times_powers(stacks: Stacks, base: Array) -> Stacks:
    return each(lambda branch: modulated(branch, nan_unless(base != 0, base)), stacks)
