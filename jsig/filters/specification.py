"""Checking an IIR specification."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jsig._base.arguments import ArrayLike
from jsig._base.checks import require
from jsig._core.limits import DESIGN_ORDER, check_limit
from jsig.design.iir import Form, design_iir
from jsig.design.specification import designed
from jsig.filters.bands import Band, has_two_edges
from jsig.filters.edges import check_below_nyquist, check_broadcast
from jsig.signals.arguments import as_positive, as_real, as_whole

_SPELLINGS: dict[Band, tuple[str, ...]] = {
    "lowpass": ("lowpass", "low", "lp", "l"),
    "highpass": ("highpass", "high", "hp", "h"),
    "bandpass": ("bandpass", "band", "pass", "bp"),
    "bandstop": ("bandstop", "stop", "bands", "bs"),
}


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
    order, band = check_limit("N", as_whole("N", N, 0), DESIGN_ORDER), _as_band(btype)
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
    design = functools.partial(design_iir, order=order, band=band, form=form)
    return designed(design, arrays, form, bool(analog))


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
