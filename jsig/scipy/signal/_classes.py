"""SciPy's classes of linear system. They hold NumPy's arrays or JAX's, and are pytrees."""

import types
from typing import Any, ClassVar, Self

import jax
import numpy as np

import jsig
from jsig.scipy.signal import _forms, _responses
from jsig.scipy.signal._calls import floats, is_host, like_scipy, namespace
from jsig.systems.models import arrays_of


class _Invariant:
    """What all forms have. `dt` is `None` in continuous time, and `True` if it is not specified."""

    _fields: ClassVar[tuple[str, ...]]
    _form: ClassVar[str]
    dt: Any
    __class_getitem__: Any = classmethod(types.GenericAlias)

    def __new__(cls, *system: Any, **options: Any) -> Any:
        """Choose the form from the number of arrays, and the kind of time from `dt`."""
        if cls not in (lti, dlti, TransferFunction, ZerosPolesGain, StateSpace):
            return object.__new__(cls)
        converts = len(system) == 1 and _responses.form_of(system[0])
        form = getattr(cls, "_form", _responses.FORMS.get(len(system)))
        if form is None:
            raise ValueError(f"a system is made of 2, 3 or 4 arrays, got {len(system)}")
        dt = system[0].dt if converts else options.get("dt")
        return object.__new__(_CLASSES[form, cls is dlti or (cls is not lti and dt is not None)])

    def __init__(self, *system: Any, **options: Any) -> None:
        if len(system) == 1 and _responses.form_of(system[0]):
            system, options = _responses.arrays_in(self._form, system[0]), {"dt": system[0].dt}
        if unknown := set(options) - {"dt"} or (not isinstance(self, dlti) and options.get("dt")):
            raise TypeError(f"{type(self).__name__} takes no {unknown or 'dt'}")
        self.dt = options.get("dt", True) if isinstance(self, dlti) else None
        vars(self).update(zip(self._fields, self._checked(*system), strict=True))

    @staticmethod
    def _checked(*arrays: Any) -> Any:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = [*(repr(getattr(self, name)) for name in self._fields), f"dt={self.dt}"]
        return "{}(\n{}\n)".format(type(self).__name__, ",\n".join(parts))

    def _as_system(self) -> jsig.System:
        """Let `jsig.as_system` take it."""
        return _responses.system_of(self, isinstance(self, dlti))

    def to_tf(self) -> "TransferFunction":
        """Return a copy as polynomials."""
        return TransferFunction(self)

    def to_zpk(self) -> "ZerosPolesGain":
        """Return a copy as zeros, poles and gain."""
        return ZerosPolesGain(self)

    def to_ss(self) -> "StateSpace":
        """Return a copy as matrices."""
        return StateSpace(self)

    def __getattr__(self, name: str) -> Any:
        if name in ("zeros", "poles") and not isinstance(self, ZerosPolesGain):
            return _responses.roots_of(self, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")


class lti(_Invariant):
    """A continuous system: `lti(num, den)`, `lti(zeros, poles, gain)` or `lti(A, B, C, D)`."""

    def impulse(self, X0: Any = None, T: Any = None, N: int | None = None) -> Any:
        """See `impulse`."""
        return _responses.impulse(self, X0, T, N)

    def step(self, X0: Any = None, T: Any = None, N: int | None = None) -> Any:
        """See `step`."""
        return _responses.step(self, X0, T, N)

    def output(self, U: Any, T: Any, X0: Any = None) -> Any:
        """See `lsim`."""
        return _responses.lsim(self, U, T, X0)

    def bode(self, w: Any = None, n: int = 100) -> Any:
        """See `bode`."""
        return _responses.bode(self, w, n)

    def freqresp(self, w: Any = None, n: int = 10000) -> Any:
        """See `freqresp`."""
        return _responses.freqresp(self, w, n)

    def to_discrete(self, dt: Any, method: str = "zoh", alpha: float | None = None) -> "dlti":
        """See `cont2discrete`."""
        arrays = _responses.arrays_in(self._form, self)
        return dlti(*_responses.cont2discrete(arrays, dt, method, alpha)[:-1], dt=dt)


class dlti(_Invariant):
    """A discrete system, from the same arrays as `lti` and a keyword `dt`."""

    def impulse(self, x0: Any = None, t: Any = None, n: int | None = None) -> Any:
        """See `dimpulse`."""
        return _responses.dimpulse(self, x0, t, n)

    def step(self, x0: Any = None, t: Any = None, n: int | None = None) -> Any:
        """See `dstep`."""
        return _responses.dstep(self, x0, t, n)

    def output(self, u: Any, t: Any, x0: Any = None) -> Any:
        """See `dlsim`."""
        return _responses.dlsim(self, u, t, x0)

    def bode(self, w: Any = None, n: int = 100) -> Any:
        """See `dbode`."""
        return _responses.dbode(self, w, n)

    def freqresp(self, w: Any = None, n: int = 10000, whole: bool = False) -> Any:
        """See `dfreqresp`."""
        return _responses.dfreqresp(self, w, n, whole)


class TransferFunction(_Invariant):
    """`num / den` in descending powers, with a row of `num` for each output."""

    _form, _fields = "tf", ("num", "den")
    num: Any
    den: Any
    _checked = staticmethod(_forms.normalize)
    inputs = 1

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return len(self.num) if np.ndim(self.num) > 1 else 1


class ZerosPolesGain(_Invariant):
    """`gain prod(s - zeros) / prod(s - poles)`."""

    _form, _fields = "zpk", ("zeros", "poles", "gain")
    zeros: Any
    poles: Any
    gain: Any
    inputs = outputs = 1

    @staticmethod
    def _checked(*arrays: Any) -> Any:
        zeros, poles, gain = arrays
        return *floats(zeros=zeros), *floats(poles=poles), gain


class StateSpace(_Invariant):
    """`x' = A x + B u`, `y = C x + D u`. Systems and matrices add and multiply, as matrices do."""

    _form, _fields = "ss", ("A", "B", "C", "D")
    A: Any
    B: Any
    C: Any
    D: Any
    _checked = staticmethod(_forms.abcd_normalize)
    __array_ufunc__ = None  # which makes NumPy leave `array * system` to the system

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return np.shape(self.D)[-1]

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return np.shape(self.D)[-2]

    def __mul__(self, other: Any) -> Self:
        if not isinstance(other, StateSpace):
            return self._with(
                other, lambda M, times: (self.A, times(self.B, M), self.C, times(self.D, M))
            )
        A, B, C, D = self._joined(jsig.series, other, self)
        order = np.roll(np.arange(len(A)), -len(other.A))  # SciPy has these states first
        return type(self)(A[order][:, order], B[order], C[:, order], D, dt=self.dt)

    def __rmul__(self, other: Any) -> Self:
        return self._with(
            other, lambda M, times: (self.A, self.B, times(M, self.C), times(M, self.D))
        )

    def __add__(self, other: Any) -> Self:
        if isinstance(other, StateSpace):
            return type(self)(*self._joined(jsig.parallel, self, other), dt=self.dt)
        if _is_matrix(other) and (1, 1, *np.shape(other))[-2:] != self.D.shape:
            raise ValueError(f"only a matrix of shape {self.D.shape} adds, got {np.shape(other)}")
        return self._with(other, lambda M, _: (self.A, self.B, self.C, self.D + M))

    __radd__ = __add__

    def __neg__(self) -> Self:
        return -1 * self

    def __sub__(self, other: Any) -> Self:
        return (
            self + -other if _is_matrix(other) or isinstance(other, StateSpace) else NotImplemented
        )

    def __rsub__(self, other: Any) -> Self:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Self:
        if _is_matrix(other) and np.ndim(other):
            raise ValueError(f"a system divides only by a scalar, got shape {np.shape(other)}")
        return self * (1 / other) if _is_matrix(other) else NotImplemented

    def _with(self, other: Any, matrices: Any) -> Self:
        if not _is_matrix(other):
            return NotImplemented
        return type(self)(*matrices(other, namespace(self, other).dot), dt=self.dt)

    def _joined(self, connect: Any, first: "StateSpace", second: "StateSpace") -> Any:
        if is_host(first.dt, second.dt) and first.dt != second.dt:
            raise TypeError(f"systems must have the same dt, got {first.dt} and {second.dt}")
        return like_scipy(lambda *both: arrays_of(connect(*map(jsig.as_system, both))))(
            first, second
        )


def _is_matrix(x: Any) -> bool:
    return isinstance(x, int | float | complex | np.number | np.ndarray | jax.Array)


def _concrete(form: type[_Invariant], time: type[_Invariant]) -> type:
    """Return the class of a form in one kind of time, as a pytree."""
    name = form.__name__ + ("Discrete" if time is dlti else "Continuous")
    made = type(name, (form, time), {"__doc__": form.__doc__, "__module__": __name__})

    def flatten(system: _Invariant) -> tuple[list[Any], Any]:
        arrays = [getattr(system, field) for field in form._fields]
        return (arrays, (system.dt,)) if is_host(system.dt) else ([*arrays, system.dt], ())

    def unflatten(fixed: Any, arrays: Any) -> Any:
        system: Any = object.__new__(made)
        vars(system).update(zip((*form._fields, "dt"), (*arrays, *fixed), strict=True))
        return system

    jax.tree_util.register_pytree_node(made, flatten, unflatten)
    return made


_CLASSES = {
    (form._form, time is dlti): _concrete(form, time)
    for form in (TransferFunction, ZerosPolesGain, StateSpace)
    for time in (lti, dlti)
}
globals().update({made.__name__: made for made in _CLASSES.values()})  # where pickle looks
