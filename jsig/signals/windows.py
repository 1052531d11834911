"""Windows, named as SciPy names them, with parameters that may be traced and batched."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jsig._base.arguments import ArrayLike, as_array, float_dtype, nan_unless
from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._core.limits import LENGTH, TAYLOR_LOBES, check_limit
from jsig.signals import window_shapes as shapes

WindowLike: TypeAlias = str | tuple[Any, ...] | ArrayLike

_REQUIRED = object()


def _cosines(*weights: float) -> Callable[[Array], Array]:
    return lambda n: shapes.general_cosine(n, jnp.asarray(weights, n.dtype))


# Every name of a window, then its formula and its parameters with their defaults.
_TABLE: dict[str, tuple[Callable[..., Array], dict[str, Any]]] = {
    "barthann brthan bth": (shapes.barthann, {}),
    "bartlett bart brt": (shapes.bartlett, {}),
    "blackman black blk": (_cosines(0.42, 0.5, 0.08), {}),
    "blackmanharris blackharr bkh": (_cosines(0.35875, 0.48829, 0.14128, 0.01168), {}),
    "bohman bman bmn": (shapes.bohman, {}),
    "boxcar box ones rect rectangular": (jnp.ones_like, {}),
    "chebwin cheb": (shapes.chebwin, {"at": _REQUIRED}),
    "cosine halfcosine": (shapes.cosine, {}),
    "dpss": (shapes.dpss, {"NW": _REQUIRED}),
    "exponential poisson": (shapes.exponential, {"center": None, "tau": 1.0}),
    "flattop flat flt": (
        _cosines(0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
        {},
    ),
    "gaussian gauss gss": (shapes.gaussian, {"std": _REQUIRED}),
    "general_cosine": (shapes.general_cosine, {"a": _REQUIRED}),
    "general_gaussian general_gauss ggs": (
        shapes.general_gaussian,
        {"p": _REQUIRED, "sig": _REQUIRED},
    ),
    "general_hamming": (shapes.general_hamming, {"alpha": _REQUIRED}),
    "hamming hamm ham": (_cosines(0.54, 0.46), {}),
    "hann han": (_cosines(0.5, 0.5), {}),
    "kaiser ksr": (shapes.kaiser, {"beta": _REQUIRED}),
    "kaiser_bessel_derived kbd": (shapes.kaiser_bessel_derived, {"beta": _REQUIRED}),
    "lanczos sinc": (shapes.lanczos, {}),
    "nuttall nutl nut": (_cosines(0.3635819, 0.4891775, 0.1365995, 0.0106411), {}),
    "parzen parz par": (shapes.parzen, {}),
    "taylor taylorwin": (shapes.taylor, {"nbar": 4, "sll": 30.0, "norm": True}),
    "triang triangle tri": (shapes.triang, {}),
    "tukey tuk": (shapes.tukey, {"alpha": 0.5}),
}
_NAMES = {alias: names.split()[0] for names in _TABLE for alias in names.split()}
_WINDOWS = {names.split()[0]: entry for names, entry in _TABLE.items()}


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["parameters"],
    meta_fields=["name", "symmetric", "options"],
)
@dataclasses.dataclass(frozen=True)
class Window:
    """A checked window of some size, as a pytree that a compiled body can take."""

    parameters: tuple[Any, ...]
    name: str
    symmetric: bool
    options: tuple[tuple[str, Any], ...] = ()

    def values(self, size: int, dtype: DTypeLike) -> Array:
        """Return `(..., size)` values of a real `dtype`. The batch axes are the parameters'."""
        given = [None if p is None else jnp.asarray(p, dtype) for p in self.parameters]
        if self.name != "general_cosine":
            given = [None if p is None else p[..., None] for p in given]
        if size == 1:
            batch = jnp.broadcast_shapes(*(p.shape[:-1] for p in given if p is not None))
            return jnp.ones((*batch, 1), dtype)
        n = jnp.arange(size + (not self.symmetric), dtype=dtype)
        values = _WINDOWS[self.name][0](n, *given, **dict(self.options))[..., :size]
        if self.name == "dpss":
            return nan_unless(_fits_dpss(size, jnp.asarray(self.parameters[0])), values)
        return values


def _fits_dpss(size: int, half_bandwidth: Any) -> Any:
    return (half_bandwidth > 0) & (half_bandwidth < size / 2)


def names_a_window(window: WindowLike) -> bool:
    """Return whether `window` is for `as_window`, and not an array of values."""
    return isinstance(window, str | tuple) or not np.ndim(as_array("window", window))


def as_window(window: WindowLike, size: int, symmetric: bool = True) -> Window:
    """Check a window as it came from the user: a name, `(name, *parameters)` or a Kaiser beta."""
    if not isinstance(window, str | tuple):
        if window is None or not names_a_window(window):
            raise TypeError(f"window must be a name, (name, *parameters) or a number; got {window}")
        window = ("kaiser", window)
    label, *given = (window,) if isinstance(window, str) else window or (None,)
    base = label.replace(" ", "_") if isinstance(label, str) else ""
    if base.endswith(("_symmetric", "_periodic")):
        base, symmetric = base.rpartition("_")[0], base.endswith("_symmetric")
    if base not in _NAMES:
        raise ValueError(f"window must name one of {', '.join(_WINDOWS)}; got {label!r}")
    name = _NAMES[base]
    defaults = _WINDOWS[name][1]
    values = defaults | dict(zip(defaults, given, strict=False))
    missing = any(
        v is _REQUIRED or (v is None and defaults[key] is not None) for key, v in values.items()
    )
    if missing or len(given) > len(defaults):
        form = f"({', '.join([repr(name), *defaults])})" if defaults else repr(name)
        raise ValueError(f"window must have the form {form}, got {window!r}")
    options: tuple[tuple[str, Any], ...] = ()
    if name == "taylor":
        lobes = static_int("the window's nbar", values.pop("nbar"), 1)
        check_limit("the window's nbar", lobes, TAYLOR_LOBES)
        options = ("lobes", lobes), ("norm", bool(values.pop("norm")))
    parameters = tuple(as_array(f"the window's {key}", v) for key, v in values.items())
    for key, parameter in zip(values, parameters, strict=True):
        check_real(f"the window's {key}", 0.0 if parameter is None else parameter)
    _check_fit(name, parameters[0] if parameters else None, size, symmetric)
    return Window(parameters, name, symmetric, options)


def _check_fit(name: str, first: Any, size: int, symmetric: bool) -> None:
    if name == "kaiser_bessel_derived" and (size % 2 or not symmetric):
        got = f"a {'symmetric' if symmetric else 'periodic'} one of {size}"
        raise ValueError(f"window {name!r} must be symmetric and of even size, got {got}")
    if name == "exponential" and symmetric and first is not None:
        raise ValueError(f"a symmetric window {name!r} must have center None, got {first}")
    if name == "general_cosine" and not jnp.ndim(first):
        raise ValueError("the window's a must have shape (..., terms), got a scalar")
    if name == "dpss" and size > 1:
        demand = f"the window's NW must be above 0 and below {size / 2}"
        require(functools.partial(_fits_dpss, size), demand, NW=first)


def get_window(window: WindowLike, Nx: int, fftbins: bool = True) -> Array:
    """Return a window, by any of SciPy's names for it.

    Args:
        window: A name such as "hann", a tuple such as `("kaiser", beta)`, or a Kaiser window's
            beta alone. Parameters in a tuple may have batch axes.
        Nx: The number of samples.
        fftbins: True for a periodic window, as spectra need, and False for a symmetric one, as
            filters need. A name that ends in "_periodic" or "_symmetric" overrides it.

    Returns:
        `(..., Nx)`.

    Example:
        >>> jsig.get_window("bartlett", 4).tolist()
        [0.0, 0.5, 1.0, 0.5]
    """
    size = check_limit("Nx", static_int("Nx", Nx, 1), LENGTH)
    return _get_window(as_window(window, size, not fftbins), size=size)


@compiled
def _get_window(window: Window, *, size: int) -> Array:
    return window.values(size, float_dtype(*window.parameters))
