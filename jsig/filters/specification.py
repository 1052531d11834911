"""Checking an IIR specification, and warning where rounding spoils its result."""

import decimal
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsig._core.arrays import ArrayLike
from jsig._core.checks import on_host, require
from jsig.filters.bands import Band, has_two_edges
from jsig.filters.edges import check_below_nyquist, check_broadcast
from jsig.filters.iir import Form, design_iir
from jsig.signals.arguments import as_positive, as_real, as_whole

_SPELLINGS: dict[Band, tuple[str, ...]] = {
    "lowpass": ("lowpass", "low", "lp", "l"),
    "highpass": ("highpass", "high", "hp", "h"),
    "bandpass": ("bandpass", "band", "pass", "bp"),
    "bandstop": ("bandstop", "stop", "bands", "bs"),
}
_CLOSE_TESTS = 32
_DIGITS = 300  # exact fractions would take a minute at order 100


def checked_design(
    N: int,
    ripples: dict[str, ArrayLike],
    Wn: ArrayLike,
    btype: str,
    analog: bool,
    form: Form,
    fs: ArrayLike | None,
) -> Any:
    """Run `design_iir` on arguments as they came from the user."""
    order, band = as_whole("N", N, 0), _as_band(btype)
    if analog not in (True, False, None):
        raise TypeError(f"analog must be True or False, got {analog!r}")
    if analog and fs is not None:
        raise ValueError(f"an analog filter has no sampling rate, so fs must be None; got {fs}")
    fs = None if analog else as_positive("fs", 2.0 if fs is None else fs)
    Wn = _as_edges(Wn, band, fs)
    levels = {name: as_positive(name, value) for name, value in ripples.items()}
    check_broadcast(Wn=(Wn, int(has_two_edges(band))), **{k: (v, 0) for k, v in levels.items()})
    if len(levels) == 2:
        require(np.less, "the attenuation rs must exceed the ripple rp", **levels)
    arrays = Wn, levels.get("rp"), levels.get("rs"), fs
    design = functools.partial(design_iir, *arrays, order=order, band=band, form=form)
    if not on_host(*arrays) or jax.sharding.get_abstract_mesh().manual_axes:
        return design()
    # Plain numbers give a result that can be looked at, even inside the caller's `jit`.
    with jax.core.eval_context():
        result = design()
        problem = _problem(jax.device_get(result), form, analog)
    if problem:
        warnings.warn(problem, RuntimeWarning, stacklevel=4)
    return result


def _as_band(btype: str) -> Band:
    for band, spellings in _SPELLINGS.items():
        if isinstance(btype, str) and btype.lower() in spellings:
            return band
    raise ValueError(f"btype must be one of {', '.join(map(repr, _SPELLINGS))}; got {btype!r}")


def _as_edges(Wn: ArrayLike, band: Band, fs: Any) -> Any:
    edges = as_positive("Wn", Wn) if fs is None else as_real("Wn", Wn)
    if has_two_edges(band):
        if jnp.shape(edges)[-1:] != (2,):
            raise ValueError(f"Wn must have shape (..., 2) for a {band}, got {jnp.shape(edges)}")
        demand = "Wn must be a lower edge and then a higher one"
        require(lambda Wn: Wn[..., 0] < Wn[..., 1], demand, Wn=edges)
    if fs is not None:
        check_below_nyquist("Wn", edges, fs, int(has_two_edges(band)))
    return edges


def _problem(result: Any, form: Form, analog: bool) -> str | None:
    last = np.asarray(result if form == "sos" else result[-1])
    remedy = "a milder specification" + (", or float64" if last.dtype == np.float32 else "")
    if np.isnan(last).any():
        remedy = remedy if form == "sos" else 'output="sos"'
        return (
            f'this filter as "{form}" is beyond what {last.dtype} holds, and is NaN; use {remedy}'
        )
    if form == "ba" and not is_stable_as_rounded(last, analog):
        return f'rounding to {last.dtype} makes this filter unstable as "ba"; use output="sos"'
    if form == "sos" and not analog:
        a1, a2 = np.moveaxis(last[..., 4:].astype(np.float64), -1, 0)
        if (np.minimum(1 - a2, (1 - abs(a1)) + a2) <= np.finfo(last.dtype).epsneg).any():
            return (
                f"this filter has poles nearer the unit circle than {last.dtype} sections hold, "
                f"and misses its specification; use {remedy}"
            )
    return None


def is_stable_as_rounded(a: np.ndarray, analog: bool) -> bool:
    """Return whether the denominators `(..., n)` are stable, with just the values they have.

    A test in floating point errs as much as the rounding that it is to judge. So that only ranks
    the members, and the most doubtful ones are tested with hundreds of digits.
    """
    rows = a.reshape(-1, a.shape[-1]).astype(np.float64)
    if len(rows) > _CLOSE_TESTS:
        with np.errstate(all="ignore"):
            room = np.prod(np.fmax(list(_margins(rows.T, analog)), 0), 0)
        rows = rows[np.argsort(room)[:_CLOSE_TESTS]]
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        exact = (np.array([decimal.Decimal(c) for c in row]) for row in rows)
        noise = decimal.Decimal(10) ** (-_DIGITS // 2)  # a pole on the boundary leaves only this
        return all(margin > noise for row in exact for margin in _margins(row, analog))


def _margins(a: np.ndarray, analog: bool) -> Iterator[Any]:
    """Yield the pivots of Routh's or Schur and Cohn's test, each over its value before the step.

    The coefficients run along the first axis, and for Routh's test they are all positive.
    """
    original = a
    for step in range(1, len(a)):
        if analog:
            yield a[1] / original[step]
            lower = a[1:].copy()
            lower[1:-1:2] -= a[0] / a[1] * a[3::2]
        else:
            lower = a[:-1] - a[-1] / a[0] * a[:0:-1]
            yield lower[0] / a[0]
        a = lower
