"""Signals and linear systems for JAX: batched, differentiable and fast."""

from jsig.filters.filtering import lfilter, sosfilt
from jsig.filters.initial_states import lfilter_zi, lfiltic, sosfilt_zi
from jsig.filters.zero_phase import filtfilt, sosfiltfilt

__version__ = "0.1.0"

__all__ = [
    "filtfilt",
    "lfilter",
    "lfilter_zi",
    "lfiltic",
    "sosfilt",
    "sosfilt_zi",
    "sosfiltfilt",
]


def _gather() -> None:
    import importlib
    import pkgutil

    for part in pkgutil.iter_modules([f"{__path__[0]}/_exports"]):
        module = importlib.import_module(f"jsig._exports.{part.name}")
        globals().update({name: getattr(module, name) for name in module.__all__})
        __all__.extend(name for name in module.__all__ if name not in __all__)


_gather()
