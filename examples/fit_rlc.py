"""Find the resistance and inductance of 100 series circuits from their noisy step responses.

The capacitor's voltage depends only on the products R C and L C, so C must be known.

Usage: python examples/fit_rlc.py
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jsig

CIRCUITS, C = 100, 100e-9
NOMINAL = {"R": 100.0, "L": 10e-3}
t = np.linspace(0, 1e-3, 500)


def voltage(parts: dict[str, Array]) -> Array:
    return jsig.step_response(jsig.series_rlc(parts["R"], parts["L"], C), t)


def errors(logarithms: dict[str, Array], measured: Array) -> Array:
    """Fitting logarithms keeps the components positive, and so the circuit stable."""
    return voltage(jax.tree.map(jnp.exp, logarithms)) - measured


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    true = {name: jnp.array(x * rng.uniform(0.7, 1.3, CIRCUITS)) for name, x in NOMINAL.items()}
    measured = voltage(true) + rng.normal(0, 0.01, (CIRCUITS, len(t)))

    start = jax.tree.map(jnp.log, NOMINAL)
    result = jax.vmap(lambda y: jsig.least_squares(errors, start, args=(y,)))(measured)

    print(
        f"{result.converged.sum()} of {CIRCUITS} converged, in {result.steps.max()} steps or fewer"
    )
    print(f"RMS error {jnp.sqrt(result.loss.mean()) * 1e3:.1f} mV, with 10 mV of noise")
    for name, unit in {"R": "ohm", "L": "H"}.items():
        found = jnp.exp(result.params[name])
        worst = jnp.abs(found / true[name] - 1).max()
        print(
            f"{name}: first {found[0]:.4g} {unit} for {true[name][0]:.4g}, worst error {worst:.2%}"
        )
