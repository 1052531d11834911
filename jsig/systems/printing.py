"""A system as text: the call that would make it."""

from typing import Any

import jax
import numpy as np

from jsig.systems.system import System

_FACTORIES = {
    "TransferFunction": "tf",
    "ZerosPolesGain": "zpk",
    "SecondOrderSections": "sos",
    "StateSpace": "ss",
}


def describe(system: System) -> str:
    """Return the text on one line if it fits, and with a line for each field if not."""
    name = _FACTORIES.get(type(system).__name__, type(system).__name__)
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
