"""Windows, named as SciPy names them, with parameters that may be traced and batched.

The formulas come first, and then `get_window`. Each formula is of the symmetric window. It takes
the sample numbers `n`, which are 0 to `size - 1` as floats with `size >= 2`, and its parameters as
`(..., 1)`.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import mlir
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array
from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.limits import LENGTH, TAYLOR_LOBES, check_limit
from jsig._base.primitives import primitive
from jsig._kernels.routines import Typed, routine
from jsig._numerics import fft

_BESSEL_SERIES = [1 / (2**k * math.factorial(k)) ** 2 for k in reversed(range(7))]


def _distance(n: Array) -> Array:
    """Return the distance from the middle, in samples."""
    return abs(n - (n.size - 1) / 2)


def _inset(n: Array) -> Array:
    """Return the distance from the nearer end: 0 there and 1 in the middle."""
    return jnp.minimum(n, n.size - 1 - n) * (2 / (n.size - 1))


def _window_type(parameter: Typed, *, size: int) -> Typed:
    return Typed((size,), parameter.dtype)


def general_cosine(n: Array, weights: Array) -> Array:
    return _sum_of_cosines(weights, size=n.size)


@routine((1,), _window_type, cost=lambda weights, size: 10 * weights.size * size)
def _sum_of_cosines(weights: Array, *, size: int) -> Array:
    n = jnp.arange(size, dtype=weights.dtype)
    k = jnp.arange(weights.shape[-1], dtype=n.dtype)[:, None]
    return (weights[..., None] * jnp.cos(math.pi * k * (1 - _inset(n)))).sum(-2)


def general_hamming(n: Array, alpha: Array) -> Array:
    return alpha - (1 - alpha) * jnp.cos(math.pi * _inset(n))


def bartlett(n: Array) -> Array:
    return _inset(n)


def triang(n: Array) -> Array:
    return 1 - _distance(n) / ((n.size + 1) // 2)


def barthann(n: Array) -> Array:
    return 0.38 + 0.24 * _inset(n) - 0.38 * jnp.cos(math.pi * _inset(n))


def bohman(n: Array) -> Array:
    angle = math.pi * _inset(n)
    return (jnp.sin(angle) - angle * jnp.cos(angle)) / math.pi


def parzen(n: Array) -> Array:
    u = _distance(n) * (2 / n.size)
    return jnp.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)


def cosine(n: Array) -> Array:
    return jnp.cos(math.pi / n.size * _distance(n))


def lanczos(n: Array) -> Array:
    return jnp.sinc(1 - _inset(n))


def tukey(n: Array, alpha: Array) -> Array:
    alpha = jnp.where(alpha > 1, 1, alpha)
    flat = _inset(n) >= alpha
    return jnp.where(flat, 1, jnp.sin(math.pi / 2 * _inset(n) / jnp.where(flat, 1, alpha)) ** 2)


def gaussian(n: Array, std: Array) -> Array:
    return jnp.exp(-0.5 * (_distance(n) / std) ** 2)


def general_gaussian(n: Array, p: Array, sig: Array) -> Array:
    middle = _distance(n) == 0
    power = abs(jnp.where(middle, 1, _distance(n) / sig)) ** (2 * p)
    return jnp.exp(-0.5 * jnp.where(middle, 0, power))


def exponential(n: Array, center: Array | None, tau: Array) -> Array:
    return jnp.exp(-(_distance(n) if center is None else abs(n - center)) / tau)


def kaiser(n: Array, beta: Array) -> Array:
    return _kaiser_window(beta[..., 0], size=n.size)


@routine(
    (0,), _window_type, cost=lambda beta, size: size * (15 if beta.dtype == np.float32 else 60)
)
def _kaiser_window(beta: Array, *, size: int) -> Array:
    n, beta = jnp.arange(size, dtype=beta.dtype), beta[..., None]
    height = jnp.sqrt(_inset(n) * (2 - _inset(n)))
    # `i0e` has a kink at 0, where the window is smooth. A series in the square has none.
    small = abs(beta) < 0.25
    terms, square = jnp.asarray(_BESSEL_SERIES, n.dtype), jnp.where(small, beta, 0) ** 2
    series = jnp.polyval(terms, square * height**2) / jnp.polyval(terms, square)
    beta = abs(beta)
    drop = (1 - _inset(n)) ** 2 / (1 + height)
    return jnp.where(small, series, i0e(beta * height) / i0e(beta) * jnp.exp(-beta * drop))


def kaiser_bessel_derived(n: Array, beta: Array) -> Array:
    area = jnp.cumsum(kaiser(n[: n.size // 2 + 1], beta), -1)
    half = jnp.sqrt(area[..., :-1] / area[..., -1:])
    return jnp.concatenate([half, half[..., ::-1]], -1)


def chebwin(n: Array, attenuation: Array) -> Array:
    size, order = n.size, n.size - 1
    spread = jnp.arccosh(10 ** (abs(attenuation) / 20)) / order
    angle = math.pi / size * jnp.minimum(n, size - n)
    # The spectrum is T(1 + 2 u). Its main lobe is so near u = 0 that 1 + 2 u must not be formed.
    u = jnp.sinh(spread / 2) ** 2 * jnp.cos(angle) - jnp.sin(angle / 2) ** 2
    lobe = jnp.cosh(2 * order * jnp.arcsinh(jnp.sqrt(jnp.where(u > 0, u, 0.0))))
    ripple = jnp.cos(2 * order * jnp.arcsin(jnp.sqrt(jnp.where(u < 0, -u, 0.0))))
    spectrum = jnp.where(u > 0, lobe, jnp.where(u < 0, ripple, 1 + 2 * order**2 * u))
    if size % 2 == 0:
        spectrum *= jnp.exp(1j * jnp.where(2 * n > size, -angle, angle))
    values = jnp.roll(fft.fft(spectrum).real, order // 2, -1)
    values += values[..., ::-1]
    return values / values.max(-1, keepdims=True)


def taylor(n: Array, level: Array, *, lobes: int, norm: bool) -> Array:
    m = jnp.arange(1, lobes, dtype=n.dtype)
    a2 = (jnp.arccosh(10 ** (level / 20)) / math.pi) ** 2
    zeros = lobes**2 * (a2 + (m - 0.5) ** 2) / (a2 + (lobes - 0.5) ** 2)
    m2 = m[:, None] ** 2
    ratios = (1 - m2 / zeros[..., None, :]) / jnp.where(m[:, None] == m, 1, 1 - m2 / m**2)
    weights = (2 * (m % 2) - 1) * ratios.prod(-1)
    waves = jnp.cos(2 * math.pi / n.size * m[:, None] * _distance(n))
    values = 1 + (weights[..., None] * waves).sum(-2)
    return values / (1 + weights.sum(-1, keepdims=True)) if norm else values


def dpss(n: Array, half_bandwidth: Array) -> Array:
    """Find the lowest mode of Slepian's chain of springs, by inverse iteration.

    The elimination carries each row's excess over its links, so it only ever adds positive
    numbers. A general eigensolver would lose a factor of `size^2` in accuracy.
    """
    size = n.size
    before, after = n * (size - n) / 2, (n + 1) * (size - 1 - n) / 2
    ground = 2 * (jnp.sin(math.pi / size * half_bandwidth) * _distance(n)) ** 2
    ground = jnp.moveaxis(ground, -1, 0)

    def eliminate(excess: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        excess = row[0] + row[1] * excess / (row[1] + excess)
        return excess, excess + row[2]

    pivots = loops.scan(eliminate, jnp.ones_like(ground[0]), (ground, before, after))[1]

    def substitute(last: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        last = (row[0] + row[1] * last) / row[2]
        return last, last

    def iterate(mode: Array, _: None) -> tuple[Array, None]:
        zero = jnp.zeros_like(mode[0])
        mode = loops.scan(substitute, zero, (mode, before, pivots))[1]
        mode = loops.scan(substitute, zero, (mode * pivots, after, pivots), reverse=True)[1]
        return mode / mode[size // 2], None

    # The next even mode shrinks about five times in each round.
    mode = jnp.moveaxis(loops.scan(iterate, jnp.ones_like(ground), length=28)[0], 0, -1)
    return mode if size % 2 else mode / (1 + half_bandwidth / size**2)


# The scaled modified Bessel function.
#
# JAX's own cannot be lowered once the `with jax.enable_x64(True)` that traced it has ended.


def i0e(x: Array) -> Array:
    """Return `exp(-x) I_0(x)`, for `x >= 0`."""
    return _primitive.bind(x, order=0)[0]


def _evaluate(x: Array, order: int) -> list[Array]:
    return [lax.bessel_i1e(x) if order else lax.bessel_i0e(x)]


def _jvp(operands: Any, tangents: Any, order: int) -> tuple[list[Array], list[Array]]:
    (x,), (dx,) = operands, tangents
    (value,), (other,) = (_primitive.bind(x, order=k) for k in (order, 1 - order))
    slope = other - value
    if order:
        slope -= jnp.where(x == 0, 0.5, value / jnp.where(x == 0, 1, x))
    return [value], [slope * dx]


_primitive = primitive("bessel", lambda x, order: [x], mlir.lower_fun(_evaluate), jvp=_jvp)


# Choosing a window by name.


WindowLike: TypeAlias = str | tuple[Any, ...] | ArrayLike

_REQUIRED = object()


def _cosines(*weights: float) -> Callable[[Array], Array]:
    return lambda n: general_cosine(n, jnp.asarray(weights, n.dtype))


# Every name of a window, then its formula and its parameters with their defaults.
_TABLE: dict[str, tuple[Callable[..., Array], dict[str, Any]]] = {
    "barthann brthan bth": (barthann, {}),
    "bartlett bart brt": (bartlett, {}),
    "blackman black blk": (_cosines(0.42, 0.5, 0.08), {}),
    "blackmanharris blackharr bkh": (_cosines(0.35875, 0.48829, 0.14128, 0.01168), {}),
    "bohman bman bmn": (bohman, {}),
    "boxcar box ones rect rectangular": (jnp.ones_like, {}),
    "chebwin cheb": (chebwin, {"at": _REQUIRED}),
    "cosine halfcosine": (cosine, {}),
    "dpss": (dpss, {"NW": _REQUIRED}),
    "exponential poisson": (exponential, {"center": None, "tau": 1.0}),
    "flattop flat flt": (
        _cosines(0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
        {},
    ),
    "gaussian gauss gss": (gaussian, {"std": _REQUIRED}),
    "general_cosine": (general_cosine, {"a": _REQUIRED}),
    "general_gaussian general_gauss ggs": (
        general_gaussian,
        {"p": _REQUIRED, "sig": _REQUIRED},
    ),
    "general_hamming": (general_hamming, {"alpha": _REQUIRED}),
    "hamming hamm ham": (_cosines(0.54, 0.46), {}),
    "hann han": (_cosines(0.5, 0.5), {}),
    "kaiser ksr": (kaiser, {"beta": _REQUIRED}),
    "kaiser_bessel_derived kbd": (kaiser_bessel_derived, {"beta": _REQUIRED}),
    "lanczos sinc": (lanczos, {}),
    "nuttall nutl nut": (_cosines(0.3635819, 0.4891775, 0.1365995, 0.0106411), {}),
    "parzen parz par": (parzen, {}),
    "taylor taylorwin": (taylor, {"nbar": 4, "sll": 30.0, "norm": True}),
    "triang triangle tri": (triang, {}),
    "tukey tuk": (tukey, {"alpha": 0.5}),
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
    return window_values(as_window(window, size, not fftbins), size=size)


@compiled
def window_values(window: Window, *, size: int) -> Array:
    """Return `size` values, in the precision of the window's parameters."""
    return window.values(size, float_dtype(*window.parameters))
