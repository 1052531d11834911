"""The four kinds of system: frozen pytrees whose arrays may carry batch axes.

Users make them with `tf`, `zpk`, `sos` and `ss`. A constructor takes arrays as they are, unchecked,
and hands anything else, such as a list, to those.
"""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jsig._base.checks import static_int
from jsig._precision.digits import keeps_digits
from jsig.systems.system import Period, System, arrays_of, rebuilt, register


@register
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


@register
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


@register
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


@register
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StateSpace(System):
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

    @property
    def inputs(self) -> int:
        return self.D.shape[-1]

    @property
    def outputs(self) -> int:
        return self.D.shape[-2]

    @keeps_digits("self")
    def channel(self, output: int, input: int) -> "StateSpace":
        """Return the path from one input to one output."""
        i, j = _place("output", output, self.outputs), _place("input", input, self.inputs)
        A, B, C, D = map(jnp.asarray, arrays_of(self))
        parts = A, B[..., j], C[..., i, :], D[..., i, j]
        return rebuilt(self, *parts, dt=self.dt, _from_host=self._from_host)


def _place(name: str, index: int, count: int) -> slice:
    index = static_int(name, index)
    if not -count <= index < count:
        raise ValueError(f"{name} must be in [{-count}, {count}), got {index}")
    return slice(index % count, index % count + 1)
