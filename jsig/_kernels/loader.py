"""Finding and loading the compiled kernel."""

import ctypes
import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax

_HERE = Path(__file__).parent


class Kernel(NamedTuple):
    """The kernel as installed: where, for which instruction sets (best first), or why not."""

    folder: Path | None
    instruction_sets: tuple[str, ...] = ()
    missing_because: str = ""


def _source_digest(part: str) -> str:
    files = (p for folder in ("common", part) for p in (_HERE / folder).rglob("*"))
    sources = sorted((p for p in files if p.suffix in (".h", ".cc", ".cu")), key=str)
    hashes = "".join(hashlib.sha256(p.read_bytes()).hexdigest() for p in sources)
    return hashlib.sha256(hashes.encode()).hexdigest()


def _open(folder: Path, library: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(folder / f"kernel-{library}.so"))


def _text(library: ctypes.CDLL, symbol: str) -> str:
    function = getattr(library, symbol)
    function.restype = ctypes.c_char_p
    return function().decode()


def _fault(folder: Path, library: str, part: str, note: str) -> str:
    """Return why `library`, built from the sources in `part`, cannot be used, or nothing."""
    if not (folder / f"kernel-{library}.so").exists():
        return (folder / note).read_text() if (folder / note).exists() else f"{folder} lacks it"
    try:
        digest = _text(_open(folder, library), "jsig_source_digest")
    except OSError as error:
        return f"it could not be loaded: {error}"
    is_stale = digest != _source_digest(part)
    return "it was built from other sources; install jsig again" if is_stale else ""


def _inspect(folder: Path) -> Kernel:
    if fault := _fault(folder, "baseline", "cpu", "not_built.txt"):
        return Kernel(None, (), fault)
    names = _text(_open(folder, "baseline"), "jsig_instruction_sets").split()
    return Kernel(folder, tuple(n for n in names if (folder / f"kernel-{n}.so").exists()))


@functools.cache
def kernel() -> Kernel:
    """Return the kernel that belongs to these sources."""
    choice = os.environ.get("JSIG_KERNEL", "")
    if choice == "off":
        return Kernel(None, (), "JSIG_KERNEL is set to 'off'")
    # In a checkout the Python files shadow the installed package, which has the kernel.
    folders = [_HERE / "lib", *(Path(entry, "jsig", "_kernels", "lib") for entry in sys.path)]
    found = Kernel(None, (), "it was not built; `pip install -v .` shows the compiler's output")
    for folder in filter(Path.is_dir, folders):
        found = _inspect(folder)
        if found.folder:
            break
    if not choice or not found.folder:
        return found
    if choice not in found.instruction_sets:
        fits = ", ".join(found.instruction_sets)
        raise ValueError(f"JSIG_KERNEL must be one of {fits} or off here, got {choice!r}")
    return Kernel(found.folder, (choice,))


@functools.cache
def cuda_kernel() -> Kernel:
    """Return the CUDA kernel, which is installed beside the CPU's. It loads without a driver."""
    if not (folder := kernel().folder):
        return kernel()
    fault = _fault(folder, "cuda", "cuda", "cuda_not_built.txt")
    return Kernel(None if fault else folder, (), fault)


def symbol(folder: Path, library: str, name: str) -> Any:
    """Return the function that a library exports as `jsig_<name>`."""
    return getattr(_open(folder, library), f"jsig_{name}")


@functools.cache
def register(folder: Path, library: str, handler: str, platform: str = "cpu") -> str:
    """Register one handler with XLA, and return the name to call it by."""
    target = f"jsig_{handler}_{library}"
    capsule = jax.ffi.pycapsule(symbol(folder, library, handler))
    jax.ffi.register_ffi_target(target, capsule, "CUDA" if platform == "cuda" else platform)
    jax.ffi.register_ffi_target_as_batch_partitionable(target)
    return target
