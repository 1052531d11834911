"""The kinds of system: frozen pytrees whose arrays may carry batch axes.

Users make them with `tf`, `zpk`, `sos`, `ss` and `dead_time`. A constructor takes arrays as they
are, unchecked, and hands anything else, such as a list, to those.

The methods of `System` are the only code that imports from above, as a base class's must.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.checks import static_int, warn
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._precision import digits
from jsig._precision.digits import keeps_digits
from jsig._precision.rounding import Kind

Period: TypeAlias = Array | float | None

Form: TypeAlias = Literal["controller", "phase_variable", "cascade", "modal"]

S = TypeVar("S", bound="System")


class System:
    """What every linear time-invariant system has.

    `a * b` is `b` followed by `a`, `a + b` and `a - b` connect in parallel, `a / b` is
    `a * inverse(b)`, and `system[i]` indexes the batch axes.

    Attributes:
        dt: The sample period, or `None` in continuous time. Given as a number, it is part of the
            pytree's structure, where no optimiser moves it. Given as an array, it is a leaf.
    """

    dt: Period

    _kind: ClassVar[Kind]
    # The arrays, each with the number of its last axes that are not batch.
    _ranks: ClassVar[dict[str, int]]
    # Whether all values came as Python or NumPy data. It does not survive flattening.
    _from_host = False
    # The warning to give where the float64 digits behind the arrays are lost, if that would show.
    _if_rounded: str | None = None
    # Keeps `dt` a leaf when `tree.map` puts a Python float in its place.
    _dt_is_leaf = False
    # Makes NumPy leave `array * system` to the system.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        arrays = arrays_of(self)
        # Without an array among them, these are axes or masks that stand in for a system's.
        has_array = any(isinstance(x, list | tuple | np.ndarray | jax.Array) for x in arrays)
        if has_array and any(map(_needs_converting, self._ranks.items(), arrays)):
            from jsig.systems import factories

            vars(self).update(vars(getattr(factories, self._kind)(*arrays, self.dt)))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch: `()` for one system."""
        arrays = {name: (getattr(self, name), rank) for name, rank in self._ranks.items()}
        dt: Any = self.dt if hasattr(self.dt, "shape") else None
        return batch_shape(**arrays, dt=(dt, 0))

    @property
    def dtype(self) -> np.dtype:
        """The type of the coefficients, which is real for a real system."""
        return getattr(self, list(self._ranks)[-1]).dtype

    @property
    def order(self) -> int:
        """The number of poles or states that the arrays have room for."""
        raise NotImplementedError

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return 1

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return 1

    @property
    def is_siso(self) -> bool:
        """Whether there is one input and one output."""
        return (self.outputs, self.inputs) == (1, 1)

    @property
    def is_discrete(self) -> bool:
        """Whether time is discrete."""
        return self.dt is not None

    def to_tf(self) -> "TransferFunction":
        """Return the system as a ratio of polynomials, which is ill-conditioned at high order."""
        from jsig.systems.conversion import to_tf

        return to_tf(self)

    def to_zpk(self) -> "ZerosPolesGain":
        """Return the system as zeros, poles and gain. Under a trace, missing zeros are `inf`."""
        from jsig.systems.conversion import to_zpk

        return to_zpk(self)

    def to_sos(self) -> "SecondOrderSections":
        """Return the system as second-order sections. Delays are kept."""
        from jsig.systems.conversion import to_sos

        return to_sos(self)

    def to_ss(self, form: Form | None = None) -> "StateSpace":
        """Return a state-space realisation. The system must be proper.

        Args:
            form: "controller", a companion matrix with the coefficients in its first row, is the
                default for a transfer function. "phase_variable" has the states in reverse.
                "cascade", real sections in series, is the default for zeros and poles and for
                sections. "modal" is block diagonal, and needs distinct poles.
        """
        from jsig.systems.conversion import to_ss

        return to_ss(self, form)

    def __call__(self, x: ArrayLike) -> Array:
        """Return `H(x)` at complex points of the s or z plane, shaped as `frequency_response`."""
        from jsig.analysis.frequency_response import evaluate

        return evaluate(self, x)

    def __getitem__(self, index: Any) -> Self:
        from jsig.systems.operands import makes_system

        return makes_system("self")(System._indexed)(self, index)

    def _indexed(self, index: Any) -> Self:
        index, batch = index if isinstance(index, tuple) else (index,), self.batch_shape
        if not any(isinstance(i, jax.Array) for i in index):
            np.broadcast_to(0, batch)[index]  # raises past the end, where JAX would clamp
        index = tuple(np.asarray(i) if isinstance(i, list) else i for i in index)

        def pick(x: Any, rank: int) -> Array:
            return broadcast_batch(x, batch, rank)[index + (slice(None),) * rank]

        arrays = (pick(getattr(self, name), rank) for name, rank in self._ranks.items())
        dt = pick(self.dt, 0) if hasattr(self.dt, "shape") else self.dt
        return rebuilt(self, *arrays, dt=dt, _from_host=self._from_host)

    def __iter__(self) -> Iterator[Self]:
        if not self.batch_shape:
            raise TypeError("a system with no batch axes cannot be iterated over")
        return (self[i] for i in range(self.batch_shape[0]))

    def _map_arrays(self, function: Callable[[Any], Any]) -> Self:
        """Apply `function` to the arrays and to `dt`, and keep what is known of their origin."""
        marks = {"_from_host": self._from_host, "_dt_is_leaf": self._dt_is_leaf}
        return rebuilt(self, *map(function, arrays_of(self)), dt=function(self.dt), **marks)

    def _warn_of_rounding(self) -> None:
        if self._if_rounded and not jax.enable_x64.value:
            warn(self._if_rounded)

    def __getstate__(self) -> dict[str, Any]:
        known = (name for name in self._ranks if digits.is_remembered(getattr(self, name)))
        return vars(self) | {
            "_digits": {name: digits.digits_of(vars(self)[name]) for name in known}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, original in vars(self).pop("_digits", {}).items():
            digits.remember(state[name], original)

    def __repr__(self) -> str:
        return _describe(self)

    def __mul__(self, other: Any) -> "System":
        from jsig.systems.connections import series

        return series(other, self)

    def __rmul__(self, other: Any) -> "System":
        from jsig.systems.connections import series

        return series(self, other)

    def __add__(self, other: Any) -> "System":
        from jsig.systems.connections import parallel

        return parallel(self, other)

    def __radd__(self, other: Any) -> "System":
        from jsig.systems.connections import parallel

        return parallel(other, self)

    def __neg__(self) -> "System":
        return self * -1

    def __sub__(self, other: Any) -> "System":
        from jsig.systems.connections import negative

        return self + negative(other)

    def __rsub__(self, other: Any) -> "System":
        return other + -self

    def __truediv__(self, other: Any) -> "System":
        from jsig.systems.connections import quotient

        return quotient(self, other)

    def __rtruediv__(self, other: Any) -> "System":
        from jsig.systems.connections import inverse

        return other * inverse(self)

    def __pow__(self, count: int) -> "System":
        from jsig.systems.connections import power

        return power(self, static_int("the exponent", count))


def _register(cls: type[S]) -> type[S]:
    """Register a kind of system. `register_dataclass` has no field that is static only at times."""

    def flatten(system: S) -> tuple[tuple[Any, ...], Any]:
        system._warn_of_rounding()
        if _has_fixed_period(system):
            return arrays_of(system), system.dt
        return (*arrays_of(system), system.dt), None

    def flatten_with_keys(system: S) -> tuple[list[Any], Any]:
        children, fixed = flatten(system)
        return list(zip(keys, children, strict=False)), fixed

    def unflatten(fixed: Any, children: Any) -> S:
        if fixed is not None:
            return rebuilt(cls, *children, dt=fixed)
        return rebuilt(cls, *children[:-1], dt=children[-1], _dt_is_leaf=True)

    keys = [jax.tree_util.GetAttrKey(name) for name in (*cls._ranks, "dt")]
    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


@_register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TransferFunction(System):
    """`H = num / den`, in descending powers of s or z. Made by `tf` and `digital_filter`."""

    num: Array
    den: Array
    dt: Period = None
    _kind: ClassVar = "tf"
    _ranks: ClassVar = {"num": 1, "den": 1}

    @property
    def order(self) -> int:
        return self.den.shape[-1] - 1


@_register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ZerosPolesGain(System):
    """`H = gain prod(x - zeros) / prod(x - poles)`, over the finite roots. Made by `zpk`."""

    zeros: Array
    poles: Array
    gain: Array
    dt: Period = None
    _kind: ClassVar = "zpk"
    _ranks: ClassVar = {"zeros": 1, "poles": 1, "gain": 0}

    @property
    def order(self) -> int:
        return self.poles.shape[-1]


@_register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SecondOrderSections(System):
    """A product of ratios of quadratics, one `[b0, b1, b2, a0, a1, a2]` a row. Made by `sos`."""

    sections: Array
    dt: Period = 1.0
    _kind: ClassVar = "sos"
    _ranks: ClassVar = {"sections": 2}

    @property
    def order(self) -> int:
        return 2 * self.sections.shape[-2]


class _WithChannels(System):
    """A kind whose `D` has a row for each output and a column for each input."""

    D: Array

    @property
    def inputs(self) -> int:
        return self.D.shape[-1]

    @property
    def outputs(self) -> int:
        return self.D.shape[-2]


@_register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StateSpace(_WithChannels):
    """`x' = A x + B u`, `y = C x + D u`. Made by `ss`."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Period = None
    _kind: ClassVar = "ss"
    _ranks: ClassVar = {"A": 2, "B": 2, "C": 2, "D": 2}

    @property
    def order(self) -> int:
        return self.A.shape[-1]

    @keeps_digits("self")
    def channel(self, output: int, input: int) -> "StateSpace":
        """Return the path from one input to one output."""
        i, j = _place("output", output, self.outputs), _place("input", input, self.inputs)
        A, B, C, D = map(jnp.asarray, arrays_of(self))
        parts = A, B[..., j], C[..., i, :], D[..., i, j]
        return rebuilt(self, *parts, dt=self.dt, _from_host=self._from_host)


@_register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DelayedSystem(_WithChannels):
    """A rational system with delays fed back around it. Made by connecting with `dead_time`.

    The vector `v` holds `order` states and then a signal for each of the `delays`, in seconds. A
    row of `A v + B u` is a state's derivative or next value, or what goes into that signal's delay.
    The output is `C v + D u`.
    """

    delays: Array
    A: Array
    B: Array
    C: Array
    D: Array
    dt: Period = None
    _kind: ClassVar[Any] = "DelayedSystem"
    _ranks: ClassVar = {"delays": 1, "A": 2, "B": 2, "C": 2, "D": 2}

    def __post_init__(self) -> None:
        """There is no factory to hand lists to."""

    @property
    def order(self) -> int:
        return self.A.shape[-1] - self.delays.shape[-1]

    @keeps_digits("self")
    def channel(self, output: int, input: int) -> "DelayedSystem":
        """Return the path from one input to one output."""
        delays, *matrices = arrays_of(self)
        path = rebuilt(StateSpace, *matrices, dt=None).channel(output, input)
        return rebuilt(self, delays, *arrays_of(path), dt=self.dt, _from_host=self._from_host)


def arrays_of(system: System) -> tuple[Array, ...]:
    """Return the fields other than `dt`."""
    return tuple(getattr(system, name) for name in system._ranks)


def _needs_converting(field: tuple[str, int], x: Any) -> bool:
    """Return whether `x` holds numbers, but not yet as the array that the field is."""
    if not isinstance(x, np.ndarray | jax.Array):
        return type(x) in (list, tuple, int, float, complex) or isinstance(x, np.number)
    name, rank = field
    kinds = "iuf" if name in ("zeros", "poles") else "iu"
    return x.dtype.kind in kinds or (x.ndim < rank and x.dtype.kind != "b")


def _has_fixed_period(system: System) -> bool:
    """Return whether `dt` is a number that belongs to the pytree's structure."""
    return type(system.dt) is float and not system._dt_is_leaf


def rebuilt(like: S | type[S], *arrays: Any, **attributes: Any) -> S:
    """Return a system of the same kind with these arrays, and `dt` and any private marks."""
    system: Any = object.__new__(like if isinstance(like, type) else type(like))
    system.__dict__.update(zip(like._ranks, arrays, strict=True), **attributes)
    return system


def _place(name: str, index: int, count: int) -> slice:
    index = static_int(name, index)
    if not -count <= index < count:
        raise ValueError(f"{name} must be in [{-count}, {count}), got {index}")
    return slice(index % count, index % count + 1)


# A system as text: the call that would make it.


def _describe(system: System) -> str:
    """Return the text on one line if it fits, and with a line for each field if not."""
    name = system._kind
    fields = [*system._ranks, *(["dt"] if system.is_discrete or name == "sos" else [])]
    parts = [f"{field}={_text(getattr(system, field), len(field) + 5)}" for field in fields]
    line = f"{name}({', '.join(parts)})"
    if len(line) <= 88 and "\n" not in line:
        return line
    return "\n".join([f"{name}(", *(f"    {part}," for part in parts), ")"])


def _text(value: Any, indent: int) -> str:
    """Leaves need not be arrays: optimisers and `vmap` put masks and axes in their place."""
    if isinstance(value, jax.core.Tracer):
        return f"<traced {jax.typeof(value).str_short()}>"
    if not isinstance(value, jax.Array | np.ndarray):
        return repr(value)
    array = np.asarray(value)
    if np.iscomplexobj(array) and not array.imag.any():
        array = array.real
    return np.array2string(array, 88, 6, separator=", ", prefix=" " * indent, threshold=100)
