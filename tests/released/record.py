"""Record what a release promises: its public interface, and pickles of its public classes.

With the release installed, and from outside any checkout of another version:

    python path/to/record.py path/to/tests/released/<commit>
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jsig

_OPERATORS = "call getitem iter neg pow add radd sub rsub mul rmul truediv rtruediv"


def _parameters(function):
    """Return `[name, kind, default]` for each parameter. A required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """Yield the public members of a class, with `None` for those that are not called."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    operators = [f"__{name}__" for name in _OPERATORS.split()]
    for name in sorted({*dir(cls), *fields, *getattr(cls, "__annotations__", ())}):
        member = getattr(cls, name, None)
        called = inspect.isfunction(member) or inspect.ismethod(member)
        if not name.startswith("_") or (called and name in operators):
            yield name, _parameters(member) if called else None


def interface():
    """Return the parameters of every public function, constructor and method, by dotted name."""
    found = {}
    for prefix, module in (("", jsig), ("plot.", jsig.plot)):
        for name in module.__all__:
            thing = getattr(module, name)
            found[prefix + name] = _parameters(thing) if callable(thing) else None
            if inspect.isclass(thing):
                found |= {f"{name}.{member}": value for member, value in _members(thing)}
    return found


def specimens():
    """Return an instance of every public class, and of the private ones that reach users."""
    lag, t = jsig.tf([2.0], [1.0, 2.0]), np.linspace(0, 5, 501)
    leak = jsig.digital_filter([1.0], [1.0, -0.5], dt=0.1)
    u, w = np.cos(np.arange(60.0) ** 2), np.geomspace(0.1, 100, 40)
    f = np.geomspace(20.0, 20e3, 60)
    peak = jsig.freqz_sos(jsig.biquad("peak", 1e3, 2.0, 6.0, fs=48e3), f, fs=48e3)[1]
    return {
        "tf": lag,
        "zpk": lag.to_zpk(),
        "sos": lag.to_sos(),
        "ss": lag.to_ss(),
        "discrete": leak,
        "batch": jsig.tf([1.0], jnp.array([[1.0, -0.5], [1.0, 0.5]]), jnp.array([0.1, 0.2])),
        "through jit": jax.jit(lambda system: system)(leak),
        "continuous signal": jsig.inverse_laplace(lag),
        "discrete signal": jsig.inverse_z(leak),
        "transform": jsig.z_transform(jsig.DiscreteSignal.exponential(0.5)),
        "region": jsig.z_transform(jsig.DiscreteSignal.exponential(0.5)).roc,
        "system regions": jsig.regions_of_convergence(lag),
        "terms": jsig.inverse_laplace(lag).terms(),
        "impulses": jsig.ContinuousSignal.impulse(1.0).impulses(),
        "solution": jsig.solve_difference_equation([1.0], [1.0, -0.5], past_y=[4.0]),
        "fractions": jsig.partial_fractions(lag),
        "fit": jsig.fit_frequency_response(w, 2 / (1j * w + 2), 1),
        "io fit": jsig.fit_io(u, jsig.simulate(leak, u).y, 1, dt=0.1),
        "equalizer": jsig.fit_equalizer(f, jsig.magnitude_db(peak), 48e3, 1, False),
        "minimum": jsig.minimize(lambda p: (p["x"] - 3) ** 2, {"x": 0.0}, max_steps=30),
        "grid signal": jsig.convolve_continuous([1, 1], [1, 1], 0.5),
        "sequence": jsig.convolve_indexed([1, 2], [1, 1], -2),
        "lines": jsig.line_spectrum([1, 0, 1], np.pi),
        "recursion": jsig.difference_equation([1], [1, -0.5], [1, 0, 0], past_y=[4]),
        "parts": jsig.response_parts(leak, [1, 0, 0], x0=[1]),
        "simulation": jsig.simulate(leak, [1, 0, 0], return_states=True),
        "stability": jsig.stability(lag),
        "metrics": jsig.step_metrics(lag, t),
        "stepper": jsig.discretize_nonlinear(np.subtract, 0.25),
    }


def contents(thing):
    """Return the class name and the leaves of a pytree, which need only NumPy to be read."""
    return type(thing).__name__, [np.asarray(x) for x in jax.tree.leaves(thing)]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    pairs = {name: (thing, contents(thing)) for name, thing in specimens().items()}
    (folder / "specimens.pickle").write_bytes(pickle.dumps(pairs))
