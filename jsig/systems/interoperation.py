"""Systems to and from SciPy and python-control. All of this runs on the host."""

import sys
from typing import Any

import numpy as np

from jsig._base.checks import is_concrete
from jsig._linalg.staircase import minimal_part
from jsig._precision.digits import keeps_digits, outside_traces
from jsig.systems.conversion import to_ss, to_tf, to_zpk
from jsig.systems.factories import ss, tf, zpk
from jsig.systems.models import StateSpace, System, TransferFunction, arrays_of
from jsig.systems.operands import makes_system, proper


def as_system(system: Any) -> System:
    """Make a jsig system from SciPy's or python-control's.

    The kind and `dt` are kept, and `dt=True` becomes 1. A transfer function with several channels
    becomes state space, with the fewest states that can hold it.

    Args:
        system: A `scipy.signal.lti` or `dlti`, a `control.TransferFunction` or `StateSpace`, or a
            jsig system, which is returned as it is.

    Example:
        >>> from scipy import signal
        >>> jsig.as_system(signal.dlti([2], [1, -0.5], dt=0.1))
        tf(num=[2.], den=[ 1. , -0.5], dt=0.1)
    """
    if isinstance(system, System):
        return system
    if hasattr(system, "_as_system"):  # as those of `jsig.scipy.signal` have
        return system._as_system()

    # An object's own library is imported already, so neither has to be imported here.
    def is_a(library: str, kind: str) -> bool:
        return isinstance(system, getattr(sys.modules.get(library), kind, ()))

    if is_a("scipy.signal", "StateSpace") or is_a("control", "StateSpace"):
        return ss(system.A, system.B, system.C, system.D, _period(system))
    if is_a("scipy.signal", "ZerosPolesGain") and np.ndim(system.zeros) == 1:
        return zpk(system.zeros, system.poles, system.gain, _period(system))
    if is_a("scipy.signal", "TransferFunction"):
        rows = np.atleast_2d(system.num)
        return _joined([[tf(num, system.den, _period(system))] for num in rows])
    if is_a("control", "TransferFunction"):
        pairs, dt = zip(system.num, system.den, strict=True), _period(system)
        return _joined([[tf(b, a, dt) for b, a in zip(*row, strict=True)] for row in pairs])
    raise TypeError(
        "system must be a scipy.signal lti or dlti (with one output, if zeros and poles), or a "
        f"python-control TransferFunction or StateSpace; got {type(system).__name__}"
    )


def _period(system: Any) -> float | None:
    return float(system.dt) if system.dt else None


@makes_system("paths")
def _joined(paths: list[list[TransferFunction]]) -> System:
    """Return the system whose path from input `j` to output `i` is `paths[i][j]`."""
    outputs, inputs = len(paths), len(paths[0])
    if (outputs, inputs) == (1, 1):
        return paths[0][0]
    parts = [to_ss(path) for row in paths for path in row]
    order, dtype = sum(p.order for p in parts), np.result_type(*(p.dtype for p in parts))
    # Paths with one denominator merge exactly along a column, and in their dual forms along a row.
    forms, first = np.zeros((2, order + outputs, order + inputs), dtype), 0
    for (i, j), part in zip(np.ndindex(outputs, inputs), parts, strict=True):
        states = list(range(first, first + part.order))
        block = np.block([[part.A, part.B], [part.C, part.D]])
        forms[(..., *np.ix_([*states, order + i], [*states, order + j]))] = block, block.T
        first += part.order
    whole, n = forms[0], order
    if np.isfinite(forms).all():
        with outside_traces():
            forms, counts = map(np.asarray, minimal_part(forms, n=order))
        whole, n = forms[counts.argmin()], counts.min()
    A, B, C, D = whole[:n, :n], whole[:n, order:], whole[order:, :n], whole[order:, order:]
    return ss(A, B, C, D, parts[0].dt)


@keeps_digits("system")
def to_scipy(system: System) -> Any:
    """Return one system as a `scipy.signal.lti`, or in discrete time a `dlti`.

    The kind and `dt` are kept. SciPy has no type for sections, so they become zeros and poles.

    Args:
        system: A system with no batch axes.

    Example:
        >>> jsig.to_scipy(jsig.zpk([], [0.5], 2, dt=0.1)).dt
        0.1
    """
    from scipy import signal

    timing = {} if (dt := _exported_period(system)) is None else {"dt": dt}
    if isinstance(system, StateSpace):
        return signal.StateSpace(*_on_host(system), **timing)
    if isinstance(system, TransferFunction):
        num, den = _polynomials(system)
        result = signal.TransferFunction([1.0], [1.0], **timing)
        # SciPy's constructor would drop leading coefficients below 1e-14, whatever the units.
        result.num, result.den = num / den[0], den / den[0]
        return result
    *roots, gain = _on_host(to_zpk(system))
    finite = (r[~np.isinf(r)] for r in roots)
    zeros, poles = (r if r.imag.any() else r.real for r in finite)
    return signal.ZerosPolesGain(zeros, poles, gain.item(), **timing)


@keeps_digits("system")
def to_control(system: System) -> Any:
    """Return one real system as a python-control `TransferFunction` or `StateSpace`.

    `dt` is kept. Zeros and poles, and sections, become state space and so pass through no
    polynomial, unless they are improper.

    Args:
        system: A real system with no batch axes.

    Example:
        >>> jsig.to_control(jsig.tf([1], [1, 3, 2])).dcgain().item()
        0.5
    """
    import control

    dt = _exported_period(system) or 0
    if system.dtype.kind == "c":
        raise TypeError(f"system must be real for python-control, got {system.dtype}")
    if isinstance(system, TransferFunction) or not proper(system):
        return control.tf(*_polynomials(to_tf(system)), dt)
    return control.ss(*_on_host(to_ss(system)), dt)


def _exported_period(system: System) -> float | None:
    """Check that another library can hold `system`, and return its `dt`."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a jsig system, got {type(system).__name__}")
    if not is_concrete(system):
        raise TypeError("system is being traced, so it has no values to convert")
    if system.batch_shape:
        shape = system.batch_shape
        raise ValueError(f"system must be one system, got a batch of shape {shape}; index it first")
    return None if system.dt is None else float(system.dt)


def _on_host(system: System) -> list[np.ndarray]:
    return [np.array(x, np.promote_types(x.dtype, float)) for x in arrays_of(system)]


def _polynomials(system: TransferFunction) -> list[np.ndarray]:
    return [np.trim_zeros(p, "f") if p.any() else p[-1:] for p in _on_host(system)]
