"""Simulating, discretising and taking the frequency response of systems in SciPy's layouts.

A system is a tuple of arrays, with `dt` last if it is discrete; or an object of this package, of
SciPy's or of jsig's.
"""

from typing import Any

import numpy as np

import jsig
from jsig._base.checks import check_choice, is_concrete, static_int
from jsig._precision.digits import digits_of, outside_traces
from jsig.scipy.signal import _forms
from jsig.scipy.signal._calls import (
    as_scalar,
    floats,
    is_host,
    like_scipy,
    namespace,
    to_numpy,
    vectors,
)
from jsig.scipy.signal._design import findfreqs, freqz
from jsig.systems.discretization import generalized_bilinear
from jsig.systems.models import arrays_of

FORMS = {2: "tf", 3: "zpk", 4: "ss"}
_FIELDS = {"ss": ("A", "B", "C", "D"), "tf": ("num", "den"), "zpk": ("zeros", "poles", "gain")}
_SYNONYMS = {"tustin": "bilinear", "forward_diff": "euler"}
_SETTLED = 7  # time constants of the slowest pole, which a response lasts by default


def form_of(system: Any) -> str | None:
    """Return that of an object, or `None` if it is no system."""
    return next((form for form, names in _FIELDS.items() if hasattr(system, names[-1])), None)


def _parts(system: Any, discrete: bool | None = None) -> tuple[str, tuple[Any, ...], Any]:
    """Return the form, the arrays and `dt`."""
    system = system.to_zpk() if isinstance(system, jsig.SecondOrderSections) else system
    if form := form_of(system):
        if discrete not in (None, system.dt is not None):
            raise AttributeError(f"this takes a {'discrete' if discrete else 'continuous'} system")
        return form, tuple(getattr(system, name) for name in _FIELDS[form]), system.dt
    if len(system) - bool(discrete) not in FORMS:
        layout = "2, 3 or 4 arrays" + ", and then dt" * bool(discrete)
        raise ValueError(f"system must be an object, or a tuple of {layout}; got {len(system)}")
    *arrays, dt = system if discrete else (*system, None)
    return FORMS[len(arrays)], tuple(arrays), dt


def arrays_in(wanted: str, system: Any, discrete: bool | None = None) -> tuple[Any, ...]:
    """Return a copy of a system's arrays in any form."""
    form, arrays, _ = _parts(system, discrete)
    if form == wanted:
        return tuple(x.copy() if isinstance(x, np.ndarray) else x for x in arrays)
    return getattr(_forms, f"{form}2{wanted}")(*arrays)


def system_of(system: Any, discrete: bool, with_states: bool = False) -> jsig.System:
    """Return it as jsig's. It keeps its form if it can, unless `with_states` like SciPy's."""
    form, arrays, dt = _parts(system, discrete)
    dt = 1.0 if dt is True else dt
    if form == "tf":
        arrays = _forms.normalize(*arrays)
    if with_states or form == "ss" or np.ndim(arrays[0]) > 1:
        A, B, C, D = _forms.abcd_normalize(*arrays_in("ss", system, discrete))
        return jsig.ss(A, B, C, D, dt)
    if form == "tf":
        return jsig.tf(arrays[0], arrays[1], dt)
    return _forms.from_roots(arrays[0], arrays[1], arrays[2], dt)


@like_scipy
def roots_of(system: Any, name: str) -> Any:
    """Return the "zeros" or the "poles" of an object, which may have several channels."""
    roots = getattr(jsig, name)(system_of(system, system.dt is not None))
    return _forms.listed(roots) if is_host(system) else roots


def _simulated(model: jsig.System, u: Any, t: Any, x0: Any, **options: Any) -> tuple[Any, Any]:
    """Map an input `(time, inputs)` to the outputs and the states, with time first."""
    found: Any = jsig.simulate(
        model, u[:, 0] if model.is_siso else u.T, t, x0, return_states=True, **options
    )
    y, x = to_numpy((found.y, found.states)) if is_host(u) else (found.y, found.states)
    return y[:, None] if model.is_siso else y.T, x.T


def _with_states(system: Any, discrete: bool, u: Any, t: Any, x0: Any, **options: Any) -> Any:
    """Simulate with SciPy's states. From rest, zeros and poles give the output without those."""
    y, x = _simulated(system_of(system, discrete, with_states=True), u, t, x0, **options)
    if x0 is None and _parts(system, discrete)[0] == "zpk":
        y = _simulated(system_of(system, discrete), u, t, None, **options)[0]
    return y, x


def _as_input(name: str, u: Any, samples: int | None, inputs: int) -> Any:
    (given,) = floats(**{name: u})
    given = given[:, None] if given.ndim == 1 else given
    if given.shape != (samples or len(given), inputs):
        layout = f"({samples or 'time'}, {inputs})"
        raise ValueError(f"{name} must have shape {layout}, got {np.shape(u)}")
    return given


def _as_state(x0: Any, model: jsig.System) -> Any:
    if x0 is None:
        return None
    state = floats(x0=x0)[0].ravel()
    return state.repeat(model.order) if state.size == 1 else state


@like_scipy
def lsim(system: Any, U: Any, T: Any, X0: Any = None, interp: bool = True) -> tuple[Any, Any, Any]:
    """Run a continuous system over an input `(time, inputs)`. Return the times, outputs and states.

    `X0` is the state at time 0. The times may be uneven. Between them the input is a line, or
    constant if not `interp`. See `jsig.simulate`.
    """
    (t,), model = vectors(T=T), system_of(system, False, with_states=True)
    x0, xp = _as_state(X0, model), namespace(system, U, t, X0)
    if is_host(t) and t[0] < 0:
        raise ValueError(f"T must not begin before time 0, got {t[0]}")
    if x0 is not None and not (is_host(t) and t[0] == 0):
        wait = xp.stack([0 * t[0], t[0] + (t[0] == 0)])
        later = _simulated(model, xp.zeros((2, model.inputs), t.dtype), wait, x0)[1][1]
        x0 = xp.where(t[0] == 0, x0, later)
    if U is None or (isinstance(U, int | float) and U == 0):
        U = xp.zeros((len(t), model.inputs), t.dtype)
    u = xp.asarray(_as_input("U", U, len(t), model.inputs))
    y, x = _with_states(system, False, u, t, x0, hold="foh" if interp else "zoh")
    return t, y.squeeze(), x.squeeze()


def _default_times(system: Any, count: int | None) -> np.ndarray:
    if not is_concrete(system):
        raise TypeError("the default times follow from the poles, so a traced system needs T")
    with outside_traces():
        rates = abs(digits_of(jsig.poles(system_of(system, False))).real)
    slowest = rates.min() if rates.size else 0
    return np.linspace(0, _SETTLED / (slowest or 1), static_int("N", count or 100, 1))


@like_scipy
def step(system: Any, X0: Any = None, T: Any = None, N: int | None = None) -> tuple[Any, Any]:
    """Return times, by default `N` or 100 that suit the poles, and the response to a unit step."""
    (t,) = vectors(T=_default_times(system, N) if T is None else T)
    return lsim(system, np.ones(len(t), t.dtype), t, X0, interp=False)[:2]


@like_scipy
def impulse(system: Any, X0: Any = None, T: Any = None, N: int | None = None) -> tuple[Any, Any]:
    """Return times, as `step` does, and the response to a unit impulse, without any direct part."""
    (t,) = vectors(T=_default_times(system, N) if T is None else T)
    model = system_of(system, False, with_states=X0 is not None).to_ss()
    if model.inputs != 1:
        raise ValueError(f"system must have one input, got {model.inputs}")
    A, B, C, D = to_numpy(arrays_of(model)) if is_host(system, t, X0) else arrays_of(model)
    start = B[:, 0] if X0 is None else B[:, 0] + _as_state(X0, model)
    return lsim((A, B, C, D), None, t, start)[:2]


@like_scipy
def dlsim(system: Any, u: Any, t: Any = None, x0: Any = None) -> tuple[Any, ...]:
    """Run a discrete system over an input `(time, inputs)`, which is interpolated if `t` is given.

    Return the times and the outputs, and for a system of matrices also the states.
    """
    (form, _, dt), model = _parts(system, True), system_of(system, True, with_states=True)
    u, xp = (
        _as_input("u", u, None if t is None else np.size(t), model.inputs),
        namespace(system, u, t, x0),
    )
    times = xp.arange(len(u) if t is None else _samples_until(t, dt)) * (1.0 * dt)
    if t is not None:
        u = xp.stack([xp.interp(times, xp.asarray(t), column) for column in u.T], 1)
    y, x = _with_states(system, True, xp.asarray(u), None, _as_state(x0, model))
    return (times, y, x) if form == "ss" else (times, y)


def _samples_until(t: Any, dt: Any) -> int:
    if not is_concrete(t, dt):
        raise TypeError("t and dt set the number of samples, so they must be static")
    return int(float(np.asarray(t)[-1]) / float(dt) * (1 + 1e-12)) + 1


def _from_each_input(system: Any, x0: Any, t: Any, n: int | None, is_step: bool) -> Any:
    inputs = system_of(system, True).inputs
    count = static_int("n", n or 100, 1) if t is None else np.size(t)
    signal = np.ones((count, 1)) if is_step else np.eye(count, 1)
    runs = [dlsim(system, signal * chosen, t, x0) for chosen in np.eye(inputs)]
    return runs[0][0], tuple(found[1] for found in runs)


@like_scipy
def dstep(system: Any, x0: Any = None, t: Any = None, n: int | None = None) -> tuple[Any, Any]:
    """Return times, by default `n` or 100, and for each input the outputs for a unit step."""
    return _from_each_input(system, x0, t, n, is_step=True)


@like_scipy
def dimpulse(system: Any, x0: Any = None, t: Any = None, n: int | None = None) -> tuple[Any, Any]:
    """Return times, by default `n` or 100, and for each input the outputs for a unit impulse."""
    return _from_each_input(system, x0, t, n, is_step=False)


def _one_path(system: Any, discrete: bool) -> jsig.System:
    model = system_of(system, discrete)
    if not model.is_siso:
        raise ValueError(
            f"system must have one input and output, got {model.inputs} and {model.outputs}"
        )
    return model


@like_scipy
def freqresp(system: Any, w: Any = None, n: int = 10000) -> tuple[Any, Any]:
    """Return frequencies in rad/s, by default `n` around the roots, and the response at those."""
    model = _one_path(system, False)
    if w is None or isinstance(w, int):
        w = findfreqs(jsig.zeros(model), jsig.poles(model), n if w is None else w, "zp")
    (w,) = floats(w=w)
    return w, jsig.frequency_response(model, w)


@like_scipy
def dfreqresp(system: Any, w: Any = None, n: int = 10000, whole: bool = False) -> tuple[Any, Any]:
    """Return frequencies in rad/sample, by default `n` from 0, and the response at those."""
    model, w = _one_path(system, True), freqz(1.0, 1.0, n if w is None else w, whole)[0]
    return w, jsig.frequency_response(model, w / model.dt)


def _gain_and_phase(response: Any) -> tuple[Any, Any]:
    return jsig.magnitude_db(response), jsig.phase(response, unwrap=True, deg=True)


@like_scipy
def bode(system: Any, w: Any = None, n: int = 100) -> tuple[Any, Any, Any]:
    """Return frequencies as `freqresp` does, the gain in dB, and the unwrapped phase in degrees."""
    w, response = freqresp(system, w, n)
    return w, *_gain_and_phase(response)


@like_scipy
def dbode(system: Any, w: Any = None, n: int = 100) -> tuple[Any, Any, Any]:
    """The same for a discrete system. `w` is given in rad/sample, and returned in rad/s."""
    w, response = dfreqresp(system, w, n)
    return w / _parts(system, True)[2], *_gain_and_phase(response)


@like_scipy
def cont2discrete(system: Any, dt: Any, method: str = "zoh", alpha: float | None = None) -> Any:
    """Return the arrays of a discrete system in the same form, and then `dt`; or an object.

    `method` is one of `jsig.discretize`, "tustin", "forward_diff", or "gbt" with `alpha` from 0
    (forward differences) to 1 (backward ones).
    """
    if hasattr(system, "to_discrete"):
        return system.to_discrete(dt, method, alpha)
    form, arrays, _ = _parts(system, False)
    known = "zoh", "foh", "impulse", "bilinear", "euler", "backward_diff", "gbt", *_SYNONYMS
    check_choice("method", method, known)
    if method == "gbt" and (alpha is None or not 0 <= alpha <= 1):
        raise ValueError(f"method 'gbt' needs an alpha from 0 to 1, got {alpha}")
    if form == "tf":
        b, a = _forms.normalize(*arrays)
        model: Any = jsig.tf(namespace(b).atleast_2d(b), a)
    else:
        model = system_of(system, False)
    period, rule = as_scalar("dt", dt), _SYNONYMS.get(method, method)
    if alpha is not None and method == "gbt":
        model = generalized_bilinear(model, period, float(alpha))
    else:
        model = jsig.discretize(model, period, rule)  # type: ignore[arg-type]
    if form == "zpk":
        return *_forms.roots_and_gain(model, is_host(system, dt)), dt
    if form == "tf":
        num, den = _forms.padded(model.num, max(model.num.shape[-1], model.order + 1)), model.den[0]
        return num / model.den[:, :1], den / den[0], dt
    return *arrays_of(model), dt
