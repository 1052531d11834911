"""`python -m jsig`: versions, devices, and the method that runs on them."""

import platform
from importlib.metadata import version

import jax

import jsig
from jsig._kernels import loader
from jsig._kernels.methods import resolve


def describe() -> str:
    """Return the report."""
    kernel = loader.kernel()
    devices = jax.devices()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy", "optax"))
    if kernel.folder:
        native = f"{kernel.instruction_sets[0]} (available: {', '.join(kernel.instruction_sets)})"
    else:
        native = f"missing: {kernel.missing_because}"
    return "\n".join(
        [
            f"jsig     {jsig.__version__}",
            f"with     Python {platform.python_version()}, {packages}",
            f"devices  {len(devices)} x {devices[0].device_kind} ({devices[0].platform})",
            f"method   {resolve('auto', devices[0].platform == 'cpu')}",
            f"kernel   {native}",
        ]
    )


if __name__ == "__main__":
    print(describe())
