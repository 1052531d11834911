"""`python -m jsig`: versions, devices, and the method that runs on them."""

import argparse
import platform
from importlib.metadata import version

import jax

import jsig
from jsig._base.platforms import default_platform
from jsig._check import check
from jsig._kernels import loader
from jsig._kernels.methods import resolve


def describe() -> str:
    """Return the report."""
    kernel, cuda = loader.kernel(), loader.cuda_kernel()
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
            f"method   {resolve('auto', default_platform())}",
            f"kernel   {native}",
            f"cuda     {'built' if cuda.folder else f'missing: {cuda.missing_because}'}",
        ]
    )


def main() -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser("python -m jsig", description="Print what jsig runs on.")
    checking = parser.add_subparsers(dest="command").add_parser(
        "check", help="compare each method with the definition on this device, and time it"
    )
    checking.add_argument("jobs", nargs="*", help="lfilter, sosfilt, long, simulate or varying")
    given = parser.parse_args()
    print(describe())
    return int(given.command == "check" and not check(given.jobs))


if __name__ == "__main__":
    raise SystemExit(main())
